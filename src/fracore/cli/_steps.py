"""Running every step of a netlist, and joining the results in one table and one plot."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from fracore._arrays import Real
from fracore._errors import FracoreError
from fracore._text import assignments
from fracore.circuits import Circuit
from fracore.circuits.support import output_names
from fracore.cli._output import text_output
from fracore.io.writing import write_columns
from fracore.systems import FrequencyResponse, TimeResponse, finish

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Response = TypeVar("Response", bound=TimeResponse | FrequencyResponse)
Parameters = dict[str, float]


def run_steps(
    circuit: Circuit, analysis: Callable[[Circuit], Response]
) -> list[tuple[Parameters, Response]]:
    """Return the response at each step. A netlist with none has one, with no parameters."""
    runs = []
    for parameters, stepped in circuit.sweep():
        try:
            runs.append((parameters, analysis(stepped)))
        except (FracoreError, ValueError) as error:
            if not parameters:
                raise
            raise ValueError(f"at the step {assignments(parameters)}: {error}") from error
    if len({output_names(response) for _, response in runs}) > 1:
        raise ValueError("the steps have different signals; choose common ones with --probe")
    return runs


def curve_name(signal: str, parameters: Parameters) -> str:
    """Return a signal's name in a legend."""
    return f"{signal}, {assignments(parameters)}" if parameters else signal


def name_all_curves(ax: "Axes") -> None:
    """Replace the legend of the step that was drawn last by one of all the steps."""
    if legend := ax.get_legend():
        legend.remove()
    finish(ax, ax.get_xlabel(), ax.get_ylabel(), ax.get_lines(), shortest_legend=1)


def write_steps(
    path: Path | None, names: Sequence[str], tables: Sequence[tuple[Parameters, Sequence[Real]]]
) -> None:
    """Write the steps' columns one below another, after a column for each stepped parameter."""
    blocks = [
        [*(np.full(len(columns[0]), value) for value in parameters.values()), *columns]
        for parameters, columns in tables
    ]
    joined = [np.concatenate(pieces) for pieces in zip(*blocks, strict=True)]
    stepped_names, _ = tables[0]
    with text_output(path) as file:
        write_columns(file, [*stepped_names, *names], joined)
