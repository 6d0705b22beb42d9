from fracore._arrays import Real

def fill_shares(
    times: Real, before: Real, start: int, order: float, linear: bool, lags: Real, shares: Real
) -> None: ...
