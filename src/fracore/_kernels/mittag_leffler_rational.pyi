from fracore._arrays import Real
from fracore.special._rule import Rule

def apply_rule(plan: Rule, z: Real, out: Real) -> bool: ...
