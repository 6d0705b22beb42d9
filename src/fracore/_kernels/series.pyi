from fracore._arrays import Indices, Real

def fill_series(
    starts: Indices,
    entries: Indices,
    values: Real,
    parents: Indices,
    out: Real,
    start: int,
    stop: int,
) -> None: ...
def sum_series(
    exponents: Real, coefficients: Real, times: Real, unit: float, out: Real, work: Real
) -> None: ...
