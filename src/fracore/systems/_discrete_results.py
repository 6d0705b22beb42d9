"""What only discrete-time systems return."""

from dataclasses import dataclass

from fracore._arrays import Real
from fracore._models.discrete.responses import Stream
from fracore.systems._simulator import Simulator


class DiscreteSimulator(Simulator):
    """A running discrete-time simulation, in constant memory.

    `DiscreteStateSpace.simulator` returns one.

    Examples
    --------
    >>> simulator = fc.DiscreteStateSpace(0, 1, order=0.5).simulator(x0=4)
    >>> simulator.advance(-0.5 * simulator.state), simulator.state
    (array([4.]), array([0.]))
    """

    _stream: Stream

    @property
    def state(self) -> Real:
        """The (n,) state x[k] that the next input meets.

        With a singular E, the algebraic part depends on that input, and is given for u[k] = 0.
        """
        with self._lock:
            self._check_not_interrupted()
            return self._stream.state()


@dataclass(frozen=True, eq=False)
class CayleyHamilton:
    """A characteristic polynomial, and how well the transition matrices satisfy it.

    Attributes
    ----------
    coefficients : (M + 1,) ndarray
        ``a_M ... a_0``, the highest power of z first.
    residual : float
        The largest entry of ``Σ a_i Φ_i``, over ``Σ abs(a_i) m_i``, where m_i is the largest entry
        of ``Φ_0 ... Φ_i``.
    """

    coefficients: Real
    residual: float
