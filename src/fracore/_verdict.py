"""The answer to a question about a system."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

# A reason must stay readable, so a longer witness is cut after this many entries.
_MOST_ENTRIES = 8


class Mention(NamedTuple):
    """The part of a reason that refers to the witness.

    `phrase` is what `Verdict.reason` says. `in_full` takes its place for a reader who gets the text
    alone, with the witness at ``{}``.
    """

    phrase: str = "the witness"
    in_full: str = "{}"


@dataclass(frozen=True, eq=False, repr=False)
class Verdict:
    """True or false, with the reason and something that the caller can check.

    A verdict compares equal to the bool that it stands for.

    Attributes
    ----------
    holds : bool
        The same as ``bool(verdict)``.
    reason : str
        A sentence that names the cause. Signals go by their names, such as a circuit's ``I(L1)``,
        or by number if they have none.
    witness : object
        Such as the offending entry or the unstable pole. Each function says what it gives.

    Examples
    --------
    >>> verdict = fc.Verdict(False, "A[0, 1] = -2 is negative.", ("A", 0, 1))
    >>> bool(verdict), verdict.witness
    (False, ('A', 0, 1))
    >>> verdict
    False: A[0, 1] = -2 is negative.
    """

    holds: bool
    reason: str
    witness: Any = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "holds", bool(self.holds))

    def __bool__(self) -> bool:
        return self.holds

    def __eq__(self, other: object) -> Any:
        return self.holds == (other.holds if isinstance(other, Verdict) else other)

    def __hash__(self) -> int:
        return hash(self.holds)

    def __repr__(self) -> str:
        return f"{self.holds}: {self.reason}"


def explained(holds: bool, *parts: str | Mention, witness: Any) -> Verdict:
    """Return a verdict whose reason is joined from parts, some of which mention the witness."""
    reason = "".join(part if isinstance(part, str) else part.phrase for part in parts)
    verdict = Verdict(holds, reason, witness)
    # The parts are no field of the dataclass, since its fields are public.
    vars(verdict)["_parts"] = parts
    return verdict


def with_opening(opening: str, verdict: Verdict) -> Verdict:
    """Return the same verdict, with some text before its reason."""
    return explained(verdict.holds, opening, *_parts_of(verdict), witness=verdict.witness)


def with_ending(verdict: Verdict, ending: str) -> Verdict:
    """Return the same verdict, with some text after its reason."""
    return explained(verdict.holds, *_parts_of(verdict), ending, witness=verdict.witness)


def reason_in_full(verdict: Verdict) -> str:
    """Return a verdict's reason, with the witness written out wherever it is mentioned."""

    def spelt_out(part: str | Mention) -> str:
        if isinstance(part, str):
            return part
        return part.in_full.format(_written(verdict.witness))

    return "".join(map(spelt_out, _parts_of(verdict)))


def _parts_of(verdict: Verdict) -> tuple[str | Mention, ...]:
    parts: tuple[str | Mention, ...] = vars(verdict).get("_parts", (verdict.reason,))
    return parts


def _written(value: object) -> str:
    """Write a number, or a nested sequence of numbers, to six digits."""
    if isinstance(value, np.ndarray | np.generic):
        shown = (slice(_MOST_ENTRIES + 1),) * value.ndim
        value = np.asarray(value)[shown].tolist()
    if isinstance(value, float | complex):
        # Adding zero turns -0.0 into 0.0.
        return f"{value + 0:.6g}"
    if not isinstance(value, list | tuple):
        return str(value)
    entries = [_written(entry) for entry in value[:_MOST_ENTRIES]]
    if len(value) > _MOST_ENTRIES:
        entries.append("...")
    return f"[{', '.join(entries)}]"
