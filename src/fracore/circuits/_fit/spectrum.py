"""The data of a fit."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from fracore._arguments.arrays import as_numbers, check_finite
from fracore._arguments.vectors import as_frequencies
from fracore._arrays import Complex, Real

# Products of a few numbers inside this range, and of the bounds around them, cannot overflow.
_SMALLEST, _LARGEST = 1e-30, 1e30


class Spectrum:
    """Impedances at rising frequencies, in hertz. `log_centre` is the middle of `log_omega`."""

    def __init__(self, frequency: Real, impedance: Complex) -> None:
        self.frequency = frequency
        self.impedance = impedance
        self.log_omega = np.log(2 * np.pi * frequency)
        self.log_modulus = -np.log(1 / np.abs(impedance))
        self.log_centre = float(self.log_omega[0] + self.log_omega[-1]) / 2

    @classmethod
    def read(cls, frequency: ArrayLike, impedance: ArrayLike) -> Self:
        """Check the arguments of a fit, and copy them."""
        hertz = as_frequencies(frequency, "frequency")
        ohms = np.atleast_1d(as_numbers(impedance, "impedance"))
        if ohms.shape != hertz.shape or not len(hertz):
            raise ValueError(
                "frequency and impedance must be 1-D arrays of one length, and not empty, got "
                f"shapes {hertz.shape} and {ohms.shape}"
            )
        check_finite(ohms, "impedance")
        _check_range(hertz, "frequency")
        _check_range(np.abs(ohms), "the modulus of impedance")
        rising = np.argsort(hertz, kind="stable")
        return cls(hertz[rising], ohms[rising].astype(complex))

    def __len__(self) -> int:
        return len(self.frequency)

    def thinned(self, most: int) -> "Spectrum":
        """Return at most so many of the points, with the same share from each part of the band."""
        if len(self) <= most:
            return self
        kept = np.linspace(0, len(self) - 1, most).round().astype(int)
        return Spectrum(self.frequency[kept], self.impedance[kept])


def _check_range(values: Real, name: str) -> None:
    is_outside = (values < _SMALLEST) | (values > _LARGEST)
    if is_outside.any():
        k = np.argmax(is_outside)
        raise ValueError(
            f"{name}[{k}] is {values[k]:g}, and a fit needs it positive, from "
            f"{_SMALLEST:g} to {_LARGEST:g}; leave that point out"
        )
