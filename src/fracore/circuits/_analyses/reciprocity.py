"""Reciprocity: whether a source and a meter can change places with the same reading.

Only controlled sources can break it. With them, the matrix of gains between all nodes and branches
is tested for symmetry at a few complex frequencies.
"""

import numpy as np

from fracore._arrays import Complex, Real
from fracore._errors import AccuracyError
from fracore._text import listed
from fracore._verdict import Verdict
from fracore.circuits._analyses.sweeps import spanning_points
from fracore.circuits._elements.laws import VOLTAGE
from fracore.circuits._equations.model import Model
from fracore.circuits._network import Network, Signal

_MOST_PORTS = 2000
# A gain may be off by a share of its size, plus a multiple of its estimated error. Its size is
# padded with a share of the geometric mean of its two ports' driving-point gains.
_GAIN_TOLERANCE = 1e-12
_ERROR_MARGIN = 16
_DRIVING_POINT_SHARE = 1e-3
_TEST_POINTS = 4


def reciprocity(model: Model) -> Verdict:
    """Compare the gains both ways between all nodes and branches."""
    network = model.network
    controlled = listed(network.names(network.controlled))
    if not controlled:
        return Verdict(
            holds=True,
            reason="There are no controlled sources, so the mesh impedance matrix is symmetric.",
        )
    phasors, ports = model.phasors, _ports(network)
    if len(ports) > _MOST_PORTS:
        raise ValueError(
            f"the circuit has {len(ports):,} nodes and branches, and with controlled sources the "
            f"limit for this test is {_MOST_PORTS:,}"
        )
    rhs = phasors.injection_rhs(ports)
    for s in spanning_points(network, _TEST_POINTS):
        solution = phasors.solve(np.array([s]), rhs, ports)
        gains, errors = solution.values[0], solution.errors[0]
        if not np.isfinite(errors).all():
            # The state equations say what is undetermined, if anything is.
            model.equations.system(ports[:1])
            raise AccuracyError(f"the circuit's equations cannot be solved at s = {s:g}")
        pair = _least_symmetric_pair(gains, errors)
        if pair is not None:
            i, j = pair
            return Verdict(
                holds=False,
                reason=f"Because of {controlled}, the gain from {_describe_source(ports[j])} to "
                f"{ports[i].name} is {gains[i, j]:.4g} at s = {s:.4g}, but {gains[j, i]:.4g} the "
                "other way.",
                witness=(ports[i].name, ports[j].name, complex(s), gains[i, j], gains[j, i]),
            )
    return Verdict(
        holds=True,
        reason=f"In spite of {controlled}, the gains between all nodes and branches are the same "
        "both ways, at frequencies that span the circuit's time constants.",
    )


def _least_symmetric_pair(gains: Complex, errors: Real) -> tuple[int, int] | None:
    """Return the entry that differs most from its transpose, or None if all agree."""
    sizes = np.abs(gains)
    roots = np.sqrt(sizes.diagonal())
    padded_sizes = sizes + _DRIVING_POINT_SHARE * np.outer(roots, roots)
    allowed = _GAIN_TOLERANCE * padded_sizes + _ERROR_MARGIN * errors
    differences = np.abs(gains - gains.T)
    is_unequal = differences > allowed + allowed.T
    if not is_unequal.any():
        return None
    relative = differences / np.where(is_unequal, sizes + sizes.T, np.inf)
    return divmod(int(np.argmax(relative)), len(gains))


def _describe_source(port: Signal) -> str:
    """Name the source that can change places with a meter of some signal."""
    inside_brackets = port.name[2:-1]
    if port.branch is None:
        return f"a current into {inside_brackets}"
    return f"a voltage in series with {inside_brackets}"


def _ports(network: Network) -> list[Signal]:
    """Return the branch currents and the node voltages at which sources and meters may stand."""
    branches = network.branches
    passive = [k for k, branch in enumerate(branches) if branch._law.is_passive]
    # A voltage in series enters the row that gives a branch's voltage. A conductance has no such
    # row, but by Norton's theorem currents into its nodes test the same.
    in_series = [k for k in passive if k in network.reactive or branches[k]._law.gives is VOLTAGE]
    currents = [network.current(k) for k in in_series + network.sources_of(VOLTAGE)]
    # A node at a sensed branch that no passive element touches is part of the controlled source.
    internal = {node for k in network.sensed_currents.values() for node in network.edges[k]}
    internal -= {node for k in passive for node in network.edges[k]}
    voltages = [
        network.voltage(node, reference)
        for node, reference in enumerate(network.reference)
        if node != reference and node not in internal
    ]
    return currents + voltages
