from fracore._arrays import Real
from fracore._numerics.mittag_leffler.rule import Rule

def apply_rule(plan: Rule, z: Real, out: Real) -> bool: ...
