"""Circuits from netlists and impedance expressions, and back to netlists."""

import os
from collections.abc import Mapping, Sequence
from typing import Self

from fracore.circuits._cards import Cards
from fracore.circuits._circuit.core import CircuitCore
from fracore.circuits._expression import read_expression
from fracore.circuits._netlist import read_netlist, read_netlist_file, write_netlist
from fracore.circuits._spelling import as_name
from fracore.circuits._synthesis.ladders import LadderModel
from fracore.circuits._synthesis.parts import two_terminal


class CircuitText(CircuitCore):
    """The methods of `Circuit` that read and write text."""

    @classmethod
    def from_netlist(cls, text: str) -> Self:
        r"""Read a SPICE netlist, in which capacitors and inductors take ``order=``.

        Raises
        ------
        NetlistError
            With the line at fault.

        Examples
        --------
        >>> fc.Circuit.from_netlist("Arc\nR1 a 0 2\nC1 a 0 1m order=0.8")
        <Circuit 'Arc': 2 elements, 1 node, order 0.8>
        """
        return cls._build(*read_netlist(text))

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> Self:
        r"""Read a netlist from a file, in UTF-8, UTF-16 or Windows-1252.

        Examples
        --------
        >>> from pathlib import Path
        >>> size = Path("arc.cir").write_text("Arc\nR1 a 0 2\nC1 a 0 1m order=0.8")
        >>> fc.Circuit.from_file("arc.cir").values
        {'R1': 2.0, 'C1': 0.001, 'C1.order': 0.8}
        """
        return cls._build(*read_netlist_file(path))

    @classmethod
    def from_expression(cls, expression: str, values: Mapping[str, float] | None = None) -> Self:
        """Read an impedance as impedance.py writes it, such as ``"R0-p(R1,CPE1)"``.

        Its terminals are the nodes ``p`` and ``0``. A current source ``I1``, with DC 0 and AC 1,
        drives ``p``.

        Parameters
        ----------
        expression : str
            R, C, L, CPE, W and Zarc elements, in series by ``-`` and in parallel by ``p(,)``.
        values : mapping, optional
            Numbers by name, as in `values`. They may be left out before a fit.

        Examples
        --------
        >>> cell = fc.Circuit.from_expression("R0-CPE1", {"R0": 2, "CPE1": 1, "CPE1.order": 0.5})
        >>> float(cell.impedance("p", "0", 4).real)
        2.5
        """
        elements, unset = read_expression(expression, values)
        return cls._build(elements, Cards(" ".join(expression.split())), unset)

    def to_netlist(
        self, *, subcircuit: str | None = None, port: Sequence[str | int] | None = None
    ) -> str:
        """Return a netlist that reads back as this circuit, or a part for another design.

        At order 1 it is plain SPICE.

        Parameters
        ----------
        subcircuit : str, optional
            Write only a ``.subckt`` of this name, for ``.include``. Its impedance is that between
            the nodes of `port`. Ground becomes a node of its own, so it may be placed anywhere.
            Sources across the port, AC values and analyses are left out, and ``.ic`` becomes
            ``ic=``. For a result of `approximate`, it is the smallest network found whose
            impedance is within the same tolerance of the original's, over the same band.
        port : pair of str, optional
            Its two terminals. The default is ``("p", "0")``, or else the nodes of the only current
            source.

        Raises
        ------
        ValueError
            If no element leads from one terminal to the other.

        Examples
        --------
        >>> cell = fc.Circuit.from_expression("p(R1,CPE1)", {"CPE1.order": 0.5})
        >>> fc.Circuit.from_netlist(cell.to_netlist()) == cell
        True
        >>> print(cell.to_netlist(subcircuit="arc", port=("p", "0")), end="")
        * p(R1,CPE1)
        * Left out, as it drives the port: I1
        .subckt arc p ref
        R1 p ref 1
        CPE1 p ref 1 order=0.5
        .ends arc
        """
        if subcircuit is not None:
            return self._to_subcircuit(as_name(subcircuit, "subcircuit"), port)
        if port is not None:
            raise ValueError("port gives the terminals of a subcircuit; name it with subcircuit=")
        preamble = self._model.preamble() if isinstance(self._model, LadderModel) else []
        return write_netlist(self.elements, self._cards, preamble)

    def _to_subcircuit(self, name: str, port: Sequence[str | int] | None) -> str:
        origin = self._model.origin if isinstance(self._model, LadderModel) else None
        if origin is None:
            part = two_terminal(self.elements, self._cards, port)
        else:
            # A program that only simulates need not wait for SciPy's optimizers to load.
            from fracore.circuits._synthesis.reduction import reduce_part

            original = two_terminal(origin.elements, origin.cards, port)
            part = reduce_part(original, origin.accuracy).part
        return part.to_netlist(name, self.title, has_ladders=isinstance(self._model, LadderModel))
