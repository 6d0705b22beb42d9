"""The step response of a terminated line."""

import numpy as np

from fracore._arrays import Complex, Real
from fracore._models.line import waves
from fracore._models.line.equations import TerminatedLine
from fracore._models.line.inversion import Inversion


class StepResponse(Inversion):
    """The response from rest to a step of one volt."""

    def __init__(self, terminated: TerminatedLine, x: Real) -> None:
        super().__init__(terminated, x, sector=terminated.sector)

    def initial_values(self) -> Real:
        """Return the (rows, 1) limits at t = 0."""
        return self.terminated.initial_values(self.x).reshape(-1, 1)

    def _times_s(self, s_beta: Complex) -> tuple[Complex, Real]:
        transfer = self.terminated.transfer(s_beta, self.x)
        return transfer, np.abs(transfer)

    def _typical_sizes(self, s_beta: Complex) -> Real:
        """Return the sizes at the source."""
        return np.asarray(np.abs(self.terminated.transfer(s_beta, np.zeros(1))[:, 0]))

    def _sum_waves(self, t: Real, horizon: float) -> tuple[Real, Real]:
        return waves.sum_waves(self.terminated, self.x[0], t, horizon=horizon)

    def _highest_frequency(self, earliest: float) -> float:
        return 0.0 if self.terminated.is_matched else self._highest_ringing(earliest)
