"""What the systems of one independent variable share: a dynamics object, and its responses."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fracore._arguments.arrays import as_points
from fracore._arguments.vectors import as_frequencies
from fracore._arrays import Real
from fracore._models.dynamics import Dynamics, Readout
from fracore.systems._linear import LinearSystem
from fracore.systems._results import FrequencyResponse, TimeResponse

Solver = Callable[[Readout, Real], Real]
"""Gives a response at some times. It must be picklable, since a result keeps it for its states."""


class OneVariableSystem(LinearSystem):
    """A system whose signals depend on time alone."""

    _dynamics: Dynamics

    def __call__(self, s: ArrayLike) -> Any:
        """Evaluate the transfer matrix, with principal powers.

        Parameters
        ----------
        s : array_like
            Complex points, of any shape.

        Returns
        -------
        complex or ndarray
            (p, m) followed by the shape of `s`; without (p, m) for one input and one output.
            The value at a pole is inf.

        Examples
        --------
        >>> complex(fc.StateSpace(-1, 1, order=0.5)(9))
        (0.25+0j)
        """
        points = as_points(s, "s")
        values = self._dynamics.transfer(self.C, self.D, points.ravel())
        return self._squeezed(values.reshape(self.D.shape + points.shape))

    def _on_imaginary_axis(self, omega: ArrayLike) -> FrequencyResponse:
        frequencies = as_frequencies(omega)
        values = self._dynamics.transfer(self.C, self.D, (1j * frequencies).astype(complex))
        return FrequencyResponse(self._names, frequencies, values)

    def _unit_steps(self, count: int) -> Real:
        """Return the (m, m, count) inputs of m runs, each with a unit step on one input."""
        m = self.ninputs
        return np.broadcast_to(np.eye(m)[:, :, None], (m, m, count))

    def _respond(self, title: str, solve: Solver, times: Real, *, u: Real) -> TimeResponse:
        """Compute the outputs now, and leave the states until they are read."""
        outputs = solve((self.C, self.D), times)
        # With no readout, a solver gives the states.
        states = partial(solve, None)
        return TimeResponse(title, self._names, times, outputs=outputs, states=states, inputs=u)

    def _dynamic_orders(self) -> list[float]:
        """Return the distinct orders of the states that are differentiated."""
        return sorted(set(self.order[self.E.any(axis=0)].tolist()))
