"""The quickest filters for some modes on an even grid."""

import numpy as np

from fracore._arrays import Real
from fracore._laplace.block_filter import BLOCK, BlockFilter, FirstSample, is_smooth
from fracore._laplace.exponential_sum import DECAYED, ExponentialSum
from fracore._laplace.stepper import EvenStepper, InputCoupling

EvenFilter = BlockFilter | EvenStepper

_SAMPLES_WORTH_BLOCKS = 40 * BLOCK


def even_filters(
    modes: ExponentialSum, coupling: InputCoupling, step: float, samples: int
) -> list[EvenFilter]:
    """Return filters whose outputs add up to those of the modes, for so many even samples."""
    if samples < _SAMPLES_WORTH_BLOCKS:
        return [EvenStepper(modes, coupling, step)]
    smooth = is_smooth(modes.rates * step)
    filters: list[EvenFilter] = [_block_filter(modes.select(smooth), coupling, step)]
    if not smooth.all():
        # The block filter has the tail and D.
        rough = modes.select(~smooth, tail=False)
        filters.append(EvenStepper(rough, coupling._replace(D=0 * coupling.D), step))
    return filters


def _block_filter(modes: ExponentialSum, coupling: InputCoupling, step: float) -> BlockFilter:
    """Return the filter of modes that are smooth over a block, or have decayed after one."""
    p, m = coupling.D.shape
    # Each of the p m channels becomes an output of one input, so that one pulse finds all taps.
    channels = modes._replace(
        weights=modes.weights.reshape(-1, p * m, 1), tail=modes.tail.reshape(2, p * m, 1)
    )
    stepper = EvenStepper(channels, coupling._replace(D=coupling.D.reshape(-1, 1)), step)

    def taps_of_sample(k: int) -> Real:
        out = np.zeros((p * m, k + 2 * BLOCK))
        stepper.reset()
        stepper.feed(np.eye(1, k + 2 * BLOCK, k), out)
        return out[:, k:].reshape(p, m, -1)

    # A sample that is held for one step leaves ``gain exp(z j)`` in a mode, j steps later.
    lasting = modes.select(modes.rates.real * step * BLOCK > DECAYED)
    z = lasting.rates * step
    phi = np.expm1(z) / z
    gains = (z if coupling.differentiated else step) * phi * np.exp(-z)
    if not coupling.linear:
        return BlockFilter(taps_of_sample(1), z, gains[:, None, None] * lasting.weights)

    # With straight lines a sample is a hat function, the convolution of two such holds, and the
    # first is the later half of one. The cancellation in that share is far below one sample.
    weights = (gains * phi)[:, None, None] * lasting.weights
    later_half = (np.exp(z) - phi) / (z * phi**2)
    first = FirstSample(taps_of_sample(0), later_half)
    return BlockFilter(taps_of_sample(1), z, weights, first=first)
