from fracore._arrays import Real

def means(
    knots: Real, panels: Real, areas: Real, now: Real, then: Real, width: Real, out: Real
) -> None: ...
