from fracore._arrays import Real

HIGHEST_DERIVATIVE: int

def at_point(
    x: float, y: float, alpha: float, beta: float, derivative: int
) -> tuple[float, float, float]: ...
def at_points(
    z: Real, alpha: Real, beta: Real, derivative: int, out: Real, errors: Real
) -> None: ...
def fill_coefficients(alpha: float, beta: float, first: int, out: Real) -> None: ...
