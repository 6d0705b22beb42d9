"""How the reason of a verdict refers to states, inputs and outputs.

A signal goes by its name, such as a circuit's ``I(L1)``, and by its number if it was given none.
"""

from collections.abc import Iterable

from fracore._text import listed
from fracore.systems import System, names_of

# A longer list of states ends with a count of the rest.
_MOST_LISTED = 6


class Labels:
    """The words for the signals of a system."""

    def __init__(self, system: System) -> None:
        self._names = names_of(system)

    @property
    def has_named_states(self) -> bool:
        """Whether some state has a name that says more than its number."""
        return not all(_is_default(name, i) for i, name in enumerate(self._names.states))

    def state(self, i: int) -> str:
        """Return "state I(L1)", or "state 0"."""
        return f"state {_name_or_number(self._names.states, i)}"

    def input(self, j: int) -> str:
        """Return "input V1", or "input 0"."""
        return f"input {_name_or_number(self._names.inputs, j)}"

    def output(self, i: int) -> str:
        """Return "output V(out)", or "output 0"."""
        return f"output {_name_or_number(self._names.outputs, i)}"

    def states(self, indices: Iterable[int]) -> str:
        """Return "I(L1) and I(L2)", or "x[0] and x[1]"."""
        return listed((self._names.states[i] for i in indices), most=_MOST_LISTED)

    def effect(self, matrix: str, i: int, j: int) -> str | None:
        """Say what entry (i, j) of "A", "B", "C" or "D" links, unless neither end has a name."""
        names = self._names
        from_state, to_state = matrix in ("A", "C"), matrix in ("A", "B")
        cause = (names.states if from_state else names.inputs)[j]
        target = (names.states if to_state else names.outputs)[i]
        if _is_default(cause, j) and _is_default(target, i):
            return None
        cause_label = self.state(j) if from_state else self.input(j)
        target_label = self.state(i) if to_state else self.output(i)
        return f"the effect of {cause_label} on {target_label}"


def _is_default(name: str, index: int) -> bool:
    return name in (f"x[{index}]", f"u[{index}]", f"y[{index}]")


def _name_or_number(names: tuple[str, ...], index: int) -> str:
    return str(index) if _is_default(names[index], index) else names[index]
