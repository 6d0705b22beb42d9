"""Luenberger's shuffle algorithm (1978), which makes the leading matrix of a system nonsingular.

Elimination leaves some rows with no leading part: they are algebraic equations. Each is shifted,
which is to say differentiated or read one sample later, so that it has a leading part again. That
repeats until the leading matrix is the identity. Each family of models says how a row is shifted.
"""

import itertools
from abc import ABC, abstractmethod

import numpy as np

from fracore._arrays import Indices, Real
from fracore._numerics.elimination.dense import eliminate, undecidable
from fracore._numerics.overflow import check_range
from fracore._numerics.stochastic import StochasticArithmetic


class ShuffledRows(ABC):
    """The n rows ``[lead, rest]`` of a system, as the samples of `stochastic` arithmetic.

    `lead` is square, and `rest` holds whatever must follow the row operations. Rows of `rest`
    beyond the first n are left alone. `pivots` holds each row's pivot column, or -1.
    """

    def __init__(self, arithmetic: StochasticArithmetic, lead: Real, rest: Real) -> None:
        self.arithmetic = arithmetic
        self.lead = lead
        self.rest = rest
        self.n = lead.shape[1]
        self.pivots = np.full(self.n, -1)

    @abstractmethod
    def shift(self, rows: Indices) -> None:
        """Give a leading part to some of the rows that have lost theirs, or raise."""

    def give_up(self) -> Exception:
        """Return the error for a leading matrix that is still singular after the last round."""
        return undecidable()

    def shuffle(self, weights: Real, *, most_rounds: int | None = None) -> None:
        """Turn `rest` into what it is when the leading matrix is the identity.

        `weights` are column scales that guide the pivots. Without `most_rounds`, it is up to
        `shift` to end a reduction that makes no progress.
        """
        rounds = itertools.count() if most_rounds is None else range(most_rounds)
        for _ in rounds:
            rest = self.rest[:, : self.n]
            eliminate(self.arithmetic, self.lead, rest, pivots=self.pivots, weights=weights)
            check_range(self.lead, self.rest)
            algebraic = np.flatnonzero(self.pivots < 0)
            if not algebraic.size:
                # The leading matrix is a permutation, which this undoes.
                rest[:, self.pivots] = rest.copy()
                return
            self.shift(algebraic)
        raise self.give_up()


def normalized_rows(rows: Real, sizes: Real) -> Real:
    """Return the samples of some rows, times the powers of two that bring their sizes near 1.

    Each shift multiplies a row by a rate, which would soon leave the range of floats.
    """
    return np.asarray(np.ldexp(rows, -np.frexp(sizes)[1][:, None]))
