from typing import Any

import numpy as np
from numpy.typing import NDArray

from fracore._arrays import Indices, Real

class Marcher:
    def __init__(
        self,
        matrices: Real,
        delays: Real,
        forcing: Real,
        whole: Indices,
        fraction: Real,
        powers: Real,
        rates: Real,
        weights: Real,
        gauss: Real,
        memory: Real,
        chain: Real,
        scale: Real,
        last: Real,
        work: list[NDArray[Any]],
    ) -> None: ...
    def advance(
        self,
        knots: Real,
        panels: Real,
        flags: NDArray[np.uint8],
        count: int,
        h: float,
        horizon: float,
        tolerance: float,
        shortest: float,
        longest: float,
        finest: float,
        budget: float,
    ) -> tuple[int, float]: ...
