"""What all system classes share: matrices and names."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fracore._arguments.vectors import as_orders
from fracore._arrays import Real, frozen
from fracore.systems._arguments import (
    LARGEST_ORDER,
    SMALLEST_ORDER,
    NameList,
    Names,
    as_names,
    as_ports,
    as_state_matrix,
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
        n, default_outputs = len(A), C is None and outputs is None
        B, C, D = as_ports(n, B, C, D)
        E = frozen(np.eye(n)) if E is None else as_state_matrix(E, "E", n)
        order = frozen(as_orders(order, n))
        if max(order.tolist(), default=0.0) > LARGEST_ORDER:
            raise ValueError(f"order is {order.max():g}, and the limit is {LARGEST_ORDER}")
        if min(order.tolist(), default=1.0) < SMALLEST_ORDER:
            raise ValueError(f"order is {order.min():g}, and the least is {SMALLEST_ORDER:g}")
        state_names = as_names(states, n, "states", "x")
        names = Names(
            state_names,
            as_names(inputs, B.shape[1], "inputs", "u"),
            state_names
            if default_outputs and not np.count_nonzero(D)
            else as_names(outputs, len(C), "outputs", "y"),
        )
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
        counts = ((self.nstates, "state"), (self.ninputs, "input"), (self.noutputs, "output"))
        parts = [f"{count} {noun}{'s' * (count != 1)}" for count, noun in counts]
        if orders:
            listed = " and ".join(orders) if len(orders) < 5 else f"up to {self.order.max():g}"
            parts.append(f"order{'s' * (len(orders) > 1)} {listed}")
        return f"<{type(self).__name__}: {', '.join(parts + self._details())}>"

    def _squeezed(self, values: Any) -> Any:
        return values[0, 0] if self.D.shape == (1, 1) else values

    def _need_inputs(self, what: str) -> None:
        if not self.ninputs:
            raise ValueError(f"{what} needs an input, and this system has none; give it a B")
