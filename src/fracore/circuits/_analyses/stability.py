"""The stability of a circuit: from its graph where that decides, and else from its poles."""

from fracore import analysis
from fracore._errors import AccuracyError
from fracore._models.stability import BOUNDARY, LEFT_HALF_PLANE, marginal_verdict, sector_verdict
from fracore._text import listed
from fracore._verdict import Verdict, with_ending
from fracore.circuits import _topology
from fracore.circuits._analyses.systems import accurate_system
from fracore.circuits._elements.laws import CURRENT, VOLTAGE
from fracore.circuits._equations.model import Model
from fracore.circuits._network import Network
from fracore.systems import MOST_STATES


def circuit_stability(model: Model, tol: float) -> Verdict:
    """Tell whether the states of a circuit die away."""
    network = model.network
    if network.least_pole_angle <= BOUNDARY:
        system = accurate_system(model, network.states(), source=None)
        return analysis.is_stable(system, tol=tol)
    proof = _by_topology(network)
    if len(network.reactive) > MOST_STATES:
        return proof
    # The matrices give a witness that a caller can check, unless their rounding has misled.
    try:
        verdict = analysis.is_stable(model.equations.system([]), tol=tol)
    except AccuracyError:
        return proof
    agrees = verdict == proof and (proof.holds or verdict.witness == 0)
    return verdict if agrees else proof


def _by_topology(network: Network) -> Verdict:
    """Judge a passive network whose only possible pole with Re s >= 0 is s = 0."""
    _topology.check_sources(network)
    integrators = {
        "capacitor cut set": _topology.cut_sets_of(network, state=VOLTAGE),
        "coil loop": _topology.loops_of(network, state=CURRENT),
    }
    for kind, groups in integrators.items():
        if groups:
            ending = f" It comes from the {kind} of {listed(network.names(groups[0]))}."
            return with_ending(marginal_verdict(0j, LEFT_HALF_PLANE), ending)
    return sector_verdict(network.least_pole_angle)
