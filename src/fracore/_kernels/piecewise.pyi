from fracore._arrays import Real

PANELS_PER_OCTAVE: int

def apply_table(table: Real, x: Real, out: Real) -> bool: ...
