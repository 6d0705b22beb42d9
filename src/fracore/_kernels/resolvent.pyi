from fracore._arrays import Indices, Real

def solve(
    starts: Indices,
    places: Indices,
    values: Real,
    factors: Real,
    rhs: Real,
    refinements: Indices,
    out: Real,
    changes: Real,
    work: Real,
    rows: Indices,
) -> None: ...
def subtract_products(
    starts: Indices, places: Indices, values: Real, factors: Real, x: Real, out: Real
) -> None: ...
def log_determinant(
    starts: Indices,
    places: Indices,
    values: Real,
    factors: Real,
    derivatives: Real,
    magnitudes: Real,
    out: Real,
    work: Real,
    rows: Indices,
) -> None: ...
