"""The kinds of element that the readers of netlists and of expressions know."""

from collections.abc import Mapping
from typing import NamedTuple

from fracore.circuits._elements.base import Coupling, Element
from fracore.circuits._elements.controlled import CCCS, CCVS, VCCS, VCVS
from fracore.circuits._elements.electrochemical import Warburg, Zarc
from fracore.circuits._elements.passive import Capacitor, Inductor, Resistor
from fracore.circuits._elements.sources import CurrentSource, VoltageSource
from fracore.circuits._spelling import key

# In the order in which messages list them.
KINDS: tuple[type[Element], ...] = (
    Resistor,
    Capacitor,
    Inductor,
    Coupling,
    VoltageSource,
    CurrentSource,
    VCVS,
    CCCS,
    VCCS,
    CCVS,
    Warburg,
    Zarc,
)


class Token(NamedTuple):
    """A token of an impedance expression, its kind of element, and that element's defaults."""

    spelling: str
    kind: type[Element]
    defaults: Mapping[str, float]


def netlist_kinds() -> dict[str, type[Element]]:
    """Return the kinds that have a netlist line, by the keys of their prefixes.

    Longer prefixes come first, so the first one that starts a name is the one that is meant.
    """
    kinds = [kind for kind in KINDS if kind._syntax is not None]
    kinds.sort(key=lambda kind: -len(kind.prefix))
    return {key(kind.prefix): kind for kind in kinds}


def expression_tokens() -> dict[str, Token]:
    """Return the tokens by their keys: those of SPICE's elements first, and shorter ones first."""
    tokens = [
        Token(spelling, kind, defaults)
        for kind in KINDS
        for spelling, defaults in kind._tokens.items()
    ]
    tokens.sort(key=lambda token: (token.kind._syntax is None, len(token.spelling)))
    return {key(token.spelling): token for token in tokens}
