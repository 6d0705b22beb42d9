"""Circuits from netlists and impedance expressions, and back to netlists."""

import os
from collections.abc import Mapping
from typing import Self

from fracore.circuits._cards import Cards
from fracore.circuits._circuit.core import CircuitCore
from fracore.circuits._expression import read_expression
from fracore.circuits._netlist import read_netlist, read_netlist_file, write_netlist
from fracore.circuits._synthesis.ladders import LadderModel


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

    def to_netlist(self) -> str:
        """Return a netlist that reads back as this circuit. At order 1 it is plain SPICE.

        Examples
        --------
        >>> cell = fc.Circuit.from_expression("p(R1,CPE1)", {"CPE1.order": 0.5})
        >>> fc.Circuit.from_netlist(cell.to_netlist()) == cell
        True
        """
        preamble = self._model.preamble() if isinstance(self._model, LadderModel) else []
        return write_netlist(self.elements, self._cards, preamble)
