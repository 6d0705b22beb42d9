"""What all system classes share: matrices and names."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fracore._arguments.vectors import as_orders
from fracore._arrays import Real, frozen, identity
from fracore._text import counted, plural
from fracore.systems._arguments import (
    LARGEST_ORDER,
    SMALLEST_ORDER,
    NameList,
    Names,
    as_input_output_matrices,
    as_names,
    as_state_matrix,
)

# A `repr` lists at most this many orders or delays.
MOST_LISTED = 4


def _check_sizes(order: Real) -> None:
    """Refuse an order that is too large in size, or too small without being 0."""
    for value in set(order.tolist()):
        if abs(value) > LARGEST_ORDER:
            limit = math.copysign(LARGEST_ORDER, value)
            raise ValueError(f"order is {value:g}, and the limit is {limit:g}")
        if 0 < abs(value) < SMALLEST_ORDER:
            raise ValueError(
                f"order is {value:g}, and the least is {SMALLEST_ORDER:g} in size, apart from 0 "
                "in discrete time"
            )


class LinearSystem:
    """An immutable system with matrices E, A, B, C and D and an order for each state."""

    A: Real
    B: Real
    C: Real
    D: Real
    E: Real
    order: Real
    _names: Names
    _orders_are_positive = True

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike | None,
        C: ArrayLike | None,
        D: ArrayLike | None,
        order: ArrayLike,
        E: ArrayLike | None = None,
        states: NameList = None,
        inputs: NameList = None,
        outputs: NameList = None,
    ) -> None:
        A = as_state_matrix(A, "A")
        n = len(A)
        has_default_outputs = C is None and outputs is None
        B, C, D = as_input_output_matrices(B, C, D, states=n)
        E = identity(n) if E is None else as_state_matrix(E, "E", n)
        order = frozen(as_orders(order, n, positive=self._orders_are_positive))
        _check_sizes(order)
        state_names = as_names(states, n, "states", symbol="x")
        input_names = as_names(inputs, B.shape[1], "inputs", symbol="u")
        outputs_are_states = has_default_outputs and not np.count_nonzero(D)
        if outputs_are_states:
            output_names = state_names
        else:
            output_names = as_names(outputs, len(C), "outputs", symbol="y")
        names = Names(state_names, input_names, output_names)
        vars(self).update(A=A, B=B, C=C, D=D, E=E, order=order, _names=names)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a {type(self).__name__} is immutable; build a new one instead")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        for matrix in (self.A, self.B, self.C, self.D, self.E, self.order):
            frozen(matrix)

    @property
    def nstates(self) -> int:
        """The number of states, n."""
        return len(self.A)

    @property
    def ninputs(self) -> int:
        """The number of inputs, m."""
        return int(self.B.shape[1])

    @property
    def noutputs(self) -> int:
        """The number of outputs, p."""
        return len(self.C)

    def _details(self) -> list[str]:
        """Return what the `repr` says beyond the sizes and the orders."""
        return []

    def __repr__(self) -> str:
        orders = list(dict.fromkeys(f"{order:g}" for order in self.order))
        parts = [
            counted(self.nstates, "state"),
            counted(self.ninputs, "input"),
            counted(self.noutputs, "output"),
        ]
        if len(orders) > MOST_LISTED:
            parts.append(f"orders up to {self.order.max():g}")
        elif orders:
            parts.append(f"{plural('order', len(orders))} {' and '.join(orders)}")
        return f"<{type(self).__name__}: {', '.join(parts + self._details())}>"

    def _squeezed(self, values: Any) -> Any:
        """Drop the leading axes (p, m) if there is one output and one input."""
        return values[0, 0] if self.D.shape == (1, 1) else values

    def _need_inputs(self, what: str) -> None:
        if not self.ninputs:
            raise ValueError(f"{what} needs an input, and this system has none; give it a B")
