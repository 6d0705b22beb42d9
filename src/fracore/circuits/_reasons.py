"""The reasons of verdicts, for readers who get the text alone."""

import re

import numpy as np

from fracore._verdict import Verdict

_MOST_ENTRIES = 8
_ASIDE = re.compile(r"\s*The witness holds [^.]*(?:\.\d[^.]*)*\.")
_MENTION = re.compile(r"(?:that is )?[Tt]he witness\b(?: (λ)| (?=[0-9]))?")


def reason_in_full(verdict: Verdict) -> str:
    """Return a verdict's reason, with the witness written out wherever it is mentioned.

    If it is mentioned in a way that leaves no place for that, it follows as a sentence.
    """

    def spelt_out(mention: re.Match[str]) -> str:
        # A number that follows is the witness itself.
        if mention[0].endswith(" "):
            return ""
        return f"{mention[1]} = " * bool(mention[1]) + _written(verdict.witness)

    text = _MENTION.sub(spelt_out, _ASIDE.sub("", verdict.reason))
    return f"{text} The witness is {_written(verdict.witness)}." if "witness" in text else text


def _written(value: object) -> str:
    if isinstance(value, np.ndarray | np.generic):
        value = np.asarray(value)[(slice(_MOST_ENTRIES + 1),) * value.ndim].tolist()
    if isinstance(value, list | tuple):
        entries = [*map(_written, value[:_MOST_ENTRIES]), *["..."] * (len(value) > _MOST_ENTRIES)]
        return f"[{', '.join(entries)}]"
    return f"{value + 0:.6g}" if isinstance(value, float | complex) else str(value)
