"""Linear B sources, and E and G with ``value=``, as controlled sources.

A source that follows one voltage is one element. Any other formula is first summed by a chain of
voltage sources from ground, which carries no current, and the source follows the chain's top. So
the source keeps its name, its voltage and its current.
"""

import math
from itertools import pairwise
from typing import TYPE_CHECKING

from fracore.circuits._elements.base import Element
from fracore.circuits._elements.controlled import (
    CCVS,
    VCCS,
    VCVS,
    BehaviouralCurrent,
    BehaviouralVoltage,
    VoltageControlled,
)
from fracore.circuits._elements.laws import CURRENT
from fracore.circuits._elements.passive import with_losses
from fracore.circuits._elements.sources import VoltageSource
from fracore.circuits._netlist.linear_forms import Control, LinearForm
from fracore.circuits._netlist.statements import Statement
from fracore.circuits._spelling import GROUND

if TYPE_CHECKING:
    from fracore.circuits._netlist.devices import Line

# By a line's first letter, the options that may hold its formula, and the element that each makes.
_KINDS: dict[str, dict[str, type[VoltageControlled]]] = {
    "b": {"v": BehaviouralVoltage, "i": BehaviouralCurrent},
    "e": {"value": VCVS, "vol": VCVS},
    "g": {"value": VCCS, "cur": VCCS},
}


def is_behavioural(statement: Statement) -> bool:
    """Tell whether an element's line gives a formula of signals."""
    letter = statement.keyword[0]
    if letter not in _KINDS:
        return False
    pairs = pairwise(map(str.lower, statement.tokens))
    return letter == "b" or any(word in _KINDS[letter] and sign == "=" for word, sign in pairs)


def read_behavioural(line: "Line") -> list[Element]:
    """Return the elements that stand for a line with a formula."""
    kinds = _KINDS[line.statement.keyword[0]]
    named = [name for name in kinds if name in line.options]
    if len(named) != 1 or len(line.words) != 2:
        forms = " or ".join(f"{name.upper()}=formula" for name in kinds)
        raise ValueError(f"{line.name} takes two nodes and one of {forms}; no other is supported")
    kind = kinds[named[0]]
    gives_current = kind._law.gives is CURRENT
    form = _read_form(line, line.options.pop(named[0]))
    # Copies in parallel add their currents, and share one voltage.
    gain = line.drift() * (line.copies if gives_current else 1.0)

    helpers: list[Element] = []
    if single := _single_voltage(form):
        control, factor = single
        gain *= factor
    else:
        helpers, top = _chain(line.name, form)
        control = Control(is_current=False, first=top, second=GROUND)
    a, b = line.nodes()
    source = kind(line.name, a, b, gain, plus=control.first, minus=control.second)
    return [*with_losses(source, line, series=False, parallel=gives_current), *helpers]


def _read_form(line: "Line", text: str) -> LinearForm:
    scope = line.scope

    def signal(is_current: bool, names: list[str]) -> LinearForm:
        if is_current:
            # An element's current is that of all the subcircuit's copies together.
            return LinearForm({Control(True, scope.element(names[0])): 1 / scope.copies})
        plus, minus, *_ = map(scope.node, [*names, GROUND])
        return LinearForm({Control(False, plus, minus): 1.0})

    form = scope.parameters.linear_form(text, line.statement, signal)
    if not all(map(math.isfinite, [form.constant, *form.factors.values()])):
        raise ValueError("a factor has no finite value; look for a division by zero or an overflow")
    return form


def _single_voltage(form: LinearForm) -> tuple[Control, float] | None:
    """Return the voltage and the factor of ``k*V(a,b)`` or ``k*V(a)-k*V(b)``, or else None."""
    if form.constant or any(control.is_current for control in form.factors):
        return None
    terms = list(form.factors.items())
    if len(terms) == 2:
        (plus, factor), (minus, other_factor) = terms
        if plus.second == minus.second and factor == -other_factor:
            return Control(False, plus.first, minus.first), factor
    return terms[0] if len(terms) == 1 else None


def _chain(name: str, form: LinearForm) -> tuple[list[Element], str]:
    """Return sources in series from ground, and the node whose voltage is the formula's value."""
    elements: list[Element] = []
    top = GROUND
    for k, (control, factor) in enumerate(form.factors.items(), 1):
        ends = f"{name}#{k}", top
        if control.is_current:
            elements.append(CCVS(f"H{name}.{k}", *ends, factor, control=control.first))
        else:
            plus, minus = control.first, control.second
            elements.append(VCVS(f"E{name}.{k}", *ends, factor, plus=plus, minus=minus))
        top = ends[0]
    if form.constant or not elements:
        elements.append(VoltageSource(f"V{name}.dc", f"{name}#dc", top, form.constant))
        top = f"{name}#dc"
    return elements, top
