from fracore._arrays import Indices, Real

def filter_rows(
    lags: Indices,
    taps: Real,
    modes: Real,
    weights: Real,
    span: int,
    work: Real,
    rows: Real,
    out: Real,
    start: int,
    stop: int,
) -> None: ...
def advance(
    lags: Indices,
    taps: Real,
    modes: Real,
    weights: Real,
    span: int,
    work: Real,
    sources: Indices,
    depths: Indices,
    offsets: Indices,
    columns: Real,
    opening: Real,
    ring: Real,
    top: Real,
    u: Real,
    out: Real,
    start: int,
    commit: bool,
) -> None: ...
