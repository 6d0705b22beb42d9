"""The accuracy that each kind of result is promised to have, and what happens when it is missed.

A solver estimates its own relative error. Within the promise, it returns its result in silence.
Beyond that it warns, and where the result would be useless it raises instead. docs/accuracy.md
says what size each error is relative to.
"""

from typing import NamedTuple

from fracore._errors import AccuracyError, warn_accuracy


class Accuracy(NamedTuple):
    """The relative error that is `promised`, and the one from which a result is `useless`.

    Without the second, a result is never refused. An error of NaN counts as the worst.
    """

    promised: float
    useless: float | None = None

    def is_met(self, error: float) -> bool:
        """Tell whether an estimated error keeps the promise."""
        return bool(error <= self.promised)

    def is_useless(self, error: float) -> bool:
        """Tell whether a result with this estimated error must be refused."""
        return self.useless is not None and not error < self.useless

    def require(self, error: float, *, warning: str, refusal: str | None = None) -> None:
        """Warn if the promise is missed, or raise `AccuracyError` if the result is useless.

        The text of the error is `refusal`, or else that of the warning.
        """
        if self.is_useless(error):
            raise AccuracyError(refusal or warning)
        if not self.is_met(error):
            warn_accuracy(warning)


# Time responses.
CONTINUOUS_RESPONSE = Accuracy(1e-10, useless=1e-3)
DISCRETE_RESPONSE = Accuracy(1e-10, useless=0.1)
DELAY_RESPONSE = Accuracy(1e-6, useless=1e-2)
ROESSER_RESPONSE = Accuracy(1e-9, useless=1e-3)
LINE_RESPONSE = Accuracy(1e-9)
# From the voltage and the current at one end, which is an ill-posed problem.
LINE_PROPAGATION = Accuracy(1e-6, useless=0.1)
# A response as a function of time, of which Gramians and controls are integrals.
RESPONSE_CURVE = Accuracy(1e-8)

# Transfer functions and matrices.
TRANSFER_VALUE = Accuracy(1e-10)
DELAY_TRANSFER_VALUE = Accuracy(1e-6)
TRANSFER_POLE = Accuracy(1e-9)

# Functions and matrices.
MITTAG_LEFFLER = Accuracy(1e-11)
SPECTRAL_PROJECTOR = Accuracy(1e-9, useless=0.1)
# The matrices of a closed loop, or of a system in other coordinates.
TRANSFORMED_SYSTEM = Accuracy(1e-8)
