"""The streaming simulator."""

import threading
from typing import Protocol

from numpy.typing import ArrayLike

from fracore._arguments.memory import check_memory
from fracore._arrays import Real
from fracore.systems._arguments import Names, as_samples


class Stream(Protocol):
    """What a simulator drives: it has done `count` samples, `step` apart."""

    step: float

    @property
    def count(self) -> int: ...

    def advance(self, u: Real, /) -> Real: ...


class Simulator:
    """A running simulation on an even grid, in constant memory.

    `StateSpace.simulator` returns one. Its first sample is at time 0.

    Examples
    --------
    >>> simulator = fc.StateSpace(-1, 1, order=1).simulator(1.0, hold="zero")
    >>> simulator.advance([1, 0]).round(5), simulator.advance(0).round(5)
    (array([0.     , 0.63212]), array([0.23254]))
    """

    def __init__(self, stream: Stream, names: Names) -> None:
        self._stream = stream
        self._names = names
        self._lock = threading.Lock()
        # Set while the stream advances, so that it stays set if that call does not finish.
        self._interrupted = False

    def __getstate__(self) -> dict[str, object]:
        return {key: value for key, value in vars(self).items() if key != "_lock"}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def __repr__(self) -> str:
        return f"<Simulator: {self._stream.count} samples done, dt={self._stream.step:g}>"

    def _check_not_interrupted(self) -> None:
        if self._interrupted:
            raise RuntimeError(
                "an earlier call to advance stopped part way, so this simulator has lost its "
                "place; start a new one"
            )

    def advance(self, u: ArrayLike) -> Real:
        """Take the next input samples, and return the outputs at the same times.

        Parameters
        ----------
        u : array_like
            (m, N), or (N,) for one input. A number, or (m,) for several inputs, is one sample.
            A system without inputs takes N zeros.

        Returns
        -------
        ndarray
            (p, N), or (N,) for one output and at most one input.

        Examples
        --------
        >>> simulator = fc.StateSpace(0, 1, order=1).simulator(0.5)
        >>> simulator.advance([2, 2, 2]).round(12)
        array([0., 1., 2.])
        """
        samples = as_samples(u, len(self._names.inputs), count=None)
        doubles_per_sample = 2.0 * len(self._names.outputs) + 2
        check_memory(doubles_per_sample * samples.shape[1], "the response")
        with self._lock:
            self._check_not_interrupted()
            self._interrupted = True
            outputs = self._stream.advance(samples)
            self._interrupted = False
        return outputs[0] if self._names.single else outputs
