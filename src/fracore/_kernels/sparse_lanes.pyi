from fracore._arrays import Indices, Real

def solve(
    starts: Indices,
    places: Indices,
    values: Real,
    lu_starts: Indices,
    lu_columns: Indices,
    diagonal: Indices,
    groups: Indices,
    ends: Indices,
    noise: Real,
    factors: Real,
    rhs: Real,
    out: Real,
    levels: Real,
    space: Real,
) -> None: ...
