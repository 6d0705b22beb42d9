"""The `Circuit` class, and the circuits that are derived from one by fitting or by ladders."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Self

from numpy.typing import ArrayLike

from fracore.circuits._cards import Cards
from fracore.circuits._circuit.network_theory import CircuitNetworkTheory
from fracore.circuits._circuit.simulation import CircuitSimulation
from fracore.circuits._circuit.text import CircuitText
from fracore.circuits._elements.base import Element
from fracore.circuits._synthesis.approximation import approximate_circuit
from fracore.circuits._synthesis.ladders import Accuracy, LadderModel, Origin

if TYPE_CHECKING:
    from fracore.circuits._fit import FitResult


class Circuit(CircuitText, CircuitSimulation, CircuitNetworkTheory):
    """A linear circuit whose capacitors and inductors may have any order from 0 to 2.

    A capacitor obeys ``i = C D^order v`` and an inductor ``v = L D^order i``, with Caputo's
    derivative. Signals are named as in SPICE, in any letter case: ``V(out)``, ``V(a,b)`` and
    ``I(R1)``, the current from an element's first node to its second. ``V(C1)`` is an element's
    voltage. A sum with constant factors, such as ``V(a)-2*V(b)``, is a signal too.

    A circuit is immutable and safe to share between threads. Pickles pass it between processes;
    for storage use `to_netlist`.

    Parameters
    ----------
    elements : iterable
        Elements from `fracore.circuits`.
    title : str
        The first line of its netlist.

    Examples
    --------
    >>> from fracore.circuits import Capacitor, Resistor, VoltageSource
    >>> fc.Circuit([
    ...     VoltageSource("V1", "in", "0", 2.7),
    ...     Resistor("R1", "in", "out", 10.0),
    ...     Capacitor("C1", "out", "0", 25.0, order=0.92),
    ... ])
    <Circuit: 3 elements, 2 nodes, order 0.92>
    """

    def __init__(self, elements: Iterable[Element], *, title: str = "") -> None:
        if isinstance(elements, str | os.PathLike):
            raise TypeError("Circuit takes elements; use Circuit.from_netlist or Circuit.from_file")
        if not isinstance(title, str) or title.splitlines() not in ([], [title]):
            raise ValueError(f"title must be one line of text, got {title!r}")
        self._fill(elements, Cards(title.strip()), frozenset())

    def fit(
        self,
        frequency: ArrayLike,
        impedance: ArrayLike,
        *,
        port: Sequence[str | int] | None = None,
        free: str | Iterable[str] | None = None,
    ) -> "FitResult":
        """Find the values that minimise ``sum(abs(Z_fit - Z)**2 / abs(Z)**2)`` over a spectrum.

        No starting guess is needed; values that were given serve as one. Resistances, capacitances
        and inductances stay positive, and orders at most 1 unless they start above it.

        Parameters
        ----------
        frequency : (N,) array_like
            In hertz, above 0, in any order.
        impedance : (N,) array_like
            Complex, in ohms. A capacitor's imaginary part is negative.
        port : pair of str, optional
            The nodes between which it was measured. The default is ``("p", "0")``, or else the
            nodes of the only current source.
        free : str or sequence of str, optional
            The names in `values` that may change. The default is the value of every passive
            element, and the order of every fractional one.

        Returns
        -------
        FitResult
            With `circuit`, `values`, `standard_errors`, `residual` and `plot`.

        Warns
        -----
        AccuracyWarning
            If the data cannot tell values apart, a value ends at a bound, or the fit is poor.

        Examples
        --------
        >>> f = np.logspace(-2, 4, 31)
        >>> Z = 2 + 1 / (1 / 5 + 0.01 * (2j * np.pi * f) ** 0.8)
        >>> fit = fc.Circuit.from_expression("R0-p(R1,CPE1)").fit(f, Z)
        >>> {name: round(value, 6) for name, value in fit.values.items()}
        {'R0': 2.0, 'R1': 5.0, 'CPE1': 0.01, 'CPE1.order': 0.8}
        """
        # A program that only simulates need not wait for the fitter to load.
        from fracore.circuits._fit import fit_circuit

        return fit_circuit(self, frequency, impedance, port, free)

    def approximate(self, band: ArrayLike, *, tolerance: float = 1e-3) -> Self:
        """Return a circuit of order 1, with a ladder of positive elements for each fractional one.

        Over the band, the response of every node voltage, current, state and printed signal to
        each source keeps within the relative tolerance. Names, sources and cards are kept, and so
        are the operating point, the initial conditions and stability.

        Parameters
        ----------
        band : (float, float)
            The lowest and the highest frequency, in hertz.
        tolerance : float
            From 1e-10 to below 1.

        Returns
        -------
        Circuit
            Its `error` is the largest that was measured, and its `to_netlist` is plain SPICE.
            With ``subcircuit=``, that writes only as many elements as one port needs.

        Raises
        ------
        NetlistError
            For a fractional element that is coupled, negative or of an order above 1.
        AccuracyError
            If no ladders meet the tolerance.

        Examples
        --------
        >>> arc = fc.Circuit.from_expression("p(R1,CPE1)", {"CPE1.order": 0.5})
        >>> plain = arc.approximate((0.1, 10), tolerance=0.01)
        >>> plain, plain.error <= 0.01
        (<Circuit 'p(R1,CPE1)': 13 elements, 6 nodes, order 1>, True)
        """
        accuracy = Accuracy.read(band, tolerance)
        model, cards = approximate_circuit(self._model, self._cards, accuracy)
        model.origin = Origin(self.elements, self._cards, accuracy)
        circuit = type(self).__new__(type(self))
        vars(circuit).update(_model=model, _cards=replace(cards, steps=()), _unset=frozenset())
        return circuit

    @property
    def error(self) -> float | None:
        """The measured relative error of a result of `approximate`; None for any other circuit."""
        return self._model.error if isinstance(self._model, LadderModel) else None
