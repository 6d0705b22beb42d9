"""Whether a source and a meter can change places."""

import numpy as np

from fracore._errors import AccuracyError
from fracore._verdict import Verdict
from fracore.circuits._elements.laws import CURRENT, VOLTAGE
from fracore.circuits._equations.model import Model
from fracore.circuits._network import Network, Signal, listed

MOST_PLACES = 2000


def reciprocity(model: Model) -> Verdict:
    """Compare the gains both ways between all places, at several complex frequencies."""
    network = model.network
    controlled = listed(network.names([*network.sensed_currents, *network.sensed_voltages]))
    if not controlled:
        return Verdict(
            True, "There are no controlled sources, so the mesh impedance matrix is symmetric."
        )
    phasors, places = model.phasors, _places(network)
    if len(places) > MOST_PLACES:
        raise ValueError(
            f"the circuit has {len(places):,} nodes and branches, and with controlled sources the "
            f"limit for this test is {MOST_PLACES:,}"
        )
    drives = phasors.injecting(places)
    for s in _points(network):
        gains, errors, _ = (x[0] for x in phasors.solve(np.array([s]), drives, places))
        if not np.isfinite(errors).all():
            model.equations.system(places[:1])
            raise AccuracyError(f"the circuit's equations cannot be solved at s = {s:g}")
        sizes, own = np.abs(gains), np.sqrt(np.abs(gains.diagonal()))
        allowed = 1e-12 * (sizes + 1e-3 * np.outer(own, own)) + 16 * errors
        unequal = np.abs(gains - gains.T) > allowed + allowed.T
        if unequal.any():
            shares = np.abs(gains - gains.T) / np.where(unequal, sizes + sizes.T, np.inf)
            i, j = np.unravel_index(np.argmax(shares), shares.shape)
            return Verdict(
                False,
                f"Because of {controlled}, the gain from {_source(places[j])} to {places[i].name} "
                f"is {gains[i, j]:.4g} at s = {s:.4g}, but {gains[j, i]:.4g} the other way.",
                (places[i].name, places[j].name, complex(s), gains[i, j], gains[j, i]),
            )
    return Verdict(
        True,
        f"In spite of {controlled}, the gains between all nodes and branches are the same both "
        "ways, at frequencies that span the circuit's time constants.",
    )


def _source(place: Signal) -> str:
    """Name the source that can change places with a meter."""
    name = place.name[2:-1]
    return f"a current into {name}" if place.branch is None else f"a voltage in series with {name}"


def _places(network: Network) -> list[Signal]:
    """Return the branches and nodes, but for those inside a controlled source's ammeter."""
    passive = [k for k, branch in enumerate(network.branches) if branch._law.is_passive]
    # A voltage in series enters the row that gives a branch's voltage. A conductance has no such
    # row, but by Norton's theorem currents into its nodes test the same.
    in_series = [
        k for k in passive if k in network.reactive or network.branches[k]._law.gives is VOLTAGE
    ]
    inside = {node for k in network.sensed_currents.values() for node in network.edges[k]}
    inside -= {node for k in passive for node in network.edges[k]}
    nodes = [
        network.voltage(node, reference)
        for node, reference in enumerate(network.reference)
        if node != reference and node not in inside
    ]
    return [network.current(k) for k in in_series + network.sources_of(VOLTAGE)] + nodes


def _points(network: Network) -> list[complex]:
    """Return points in the right half plane, over the rates at which the stores come into play."""
    ohms = [abs(value) for value in network.resistances().values() if value] or [1.0]
    logs = [
        (sign * np.log(resistance) - np.log(abs(store.value))) / store.order
        for store in network.reactive.values()
        for resistance in (min(ohms), max(ohms))
        for sign in [-1 if store._law.gives is CURRENT else 1]
        if store.value
    ] or [0.0]
    return list(np.exp(np.linspace(min(logs) - 1, max(logs) + 1, 4).clip(-60, 60) + 0.7j))
