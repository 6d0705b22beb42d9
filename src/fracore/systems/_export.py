"""Systems handed to python-control and scipy.signal, which are imported when first needed."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from fracore._arrays import Complex, Real
from fracore._errors import missing_extra
from fracore._models.continuous.explicit import Matrices, explicit
from fracore.systems._arguments import Names

REMEDY = "call fc.approximate(system, band) first, or use frequency_response(omega).to_control()"


class Polynomials(NamedTuple):
    """A quotient of two polynomials, the highest power first."""

    numerator: Real
    denominator: Real


class Outgoing(NamedTuple):
    """A system in a form that other libraries take. `dt` is 0 in continuous time."""

    form: Matrices | Polynomials
    dt: float = 0.0
    names: Names | None = None


def _control() -> Any:
    try:
        import control  # type: ignore[import-untyped, import-not-found, unused-ignore]
    except ImportError as error:
        raise missing_extra("to_control", "python-control", "control", "control") from error
    return control


def _labels(**groups: tuple[str, ...]) -> dict[str, list[str]]:
    """Return names as python-control takes them, which is without dots.

    A group is left out if it is empty, or if two of its names then coincide.
    """
    plain = {kind: [name.replace(".", "_") for name in names] for kind, names in groups.items()}
    return {kind: names for kind, names in plain.items() if 0 < len(names) == len(set(names))}


class Exportable(ABC):
    """A system that other libraries can take if its order is 1."""

    @abstractmethod
    def _outgoing(self) -> Outgoing:
        """Return the system in their form, or say why it has none."""

    def to_control(self) -> Any:
        """Return this system of order 1 as one of python-control, the extra named ``control``.

        Names are kept. So are the states, unless E is singular; a discrete system's delays become
        further states. In discrete time order 0 is taken too.

        Returns
        -------
        control.StateSpace or control.TransferFunction

        Raises
        ------
        ValueError
            If an order is not 1, a delay is continuous, or state equations are improper. Use
            `fracore.approximate` first.

        Examples
        --------
        >>> fc.StateSpace(-4, 2, order=1, E=2).to_control().A
        array([[-2.]])
        """
        form, dt, names = self._outgoing()
        if isinstance(form, Polynomials):
            return _control().tf(*form, dt)
        labels = _labels(**vars(names)) if names else {}
        # The names of the states do not apply if states were added or eliminated.
        if len(labels.get("states", ())) != len(form.A):
            labels.pop("states", None)
        return _control().ss(*form, dt, remove_useless_states=False, **labels)

    def to_scipy(self) -> Any:
        """Return this system of order 1 as one of `scipy.signal`, on the terms of `to_control`.

        Returns
        -------
        scipy.signal.StateSpace or scipy.signal.TransferFunction

        Examples
        --------
        >>> (1 / (2 * fc.s + 4)).to_scipy().den
        array([1., 2.])
        """
        from scipy import signal

        form, dt, _ = self._outgoing()
        if isinstance(form, Matrices):
            return signal.StateSpace(*form, dt=dt) if dt else signal.StateSpace(*form)
        # The constructor would drop leading coefficients below 1e-14, whatever their units.
        function = signal.TransferFunction([1.0], [1.0])
        function.num, function.den = (part / form.denominator[0] for part in form)
        return function


def check_order_one(orders: Iterable[float], remedy: str = REMEDY) -> None:
    """Refuse to export a system with any other order."""
    if others := [order for order in orders if order != 1]:
        raise ValueError(
            f"python-control and SciPy know only order 1, and this system has order "
            f"{others[0]!r}; {remedy}"
        )


def without_E(E: Real, matrices: Matrices, problem: str) -> Matrices:
    """Return an equivalent system with E = I, or refuse an improper one for its `problem`."""
    proper_part, improper_part = explicit(E, *matrices)
    if improper_part:
        raise ValueError(f"python-control and SciPy have no state equations for {problem}")
    return proper_part


def polynomial(terms: dict[float, float]) -> Real:
    """Return the coefficients of a sum of whole powers, the highest first."""
    if powers := [power for power in terms if power % 1 != 0]:
        raise ValueError(
            f"python-control and SciPy know only order 1, and this function has s^{powers[0]!r}; "
            f"{REMEDY}"
        )
    degree = int(max(terms, default=0))
    return np.array([terms.get(power, 0.0) for power in range(degree, -1, -1)])


def frequency_data(omega: Real, values: Complex, dt: float, names: Names) -> Any:
    """Return (p, m, N) values as python-control's, whose frequencies must increase."""
    increasing, indices = np.unique(omega, return_index=True)
    labels = _labels(inputs=names.inputs, outputs=names.outputs)
    # In python-control 0.10.0, the function frd takes no keywords.
    return _control().FrequencyResponseData(values[:, :, indices], increasing, dt=dt, **labels)
