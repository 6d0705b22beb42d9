from fracore._arrays import Real

def work_size(n: int, p1: int, p2: int) -> int: ...
def solve_row(
    F: Real,
    horizontal: int,
    rate: float,
    T1: Real,
    T2: Real,
    Q2: Real,
    rates: Real,
    D2: Real,
    X: Real,
    work: Real,
    start: int,
    stop: int,
) -> None: ...
