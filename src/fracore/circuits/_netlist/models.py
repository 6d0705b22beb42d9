"""The ``.model`` cards of resistors, capacitors and inductors, with ngspice's formulas."""

from fracore._text import excerpt
from fracore.circuits._netlist.parameters import Parameters
from fracore.circuits._netlist.statements import Statement
from fracore.circuits._netlist.temperature import option

# By an element's letter: the types of its models, the names of its value, and those of its shape.
_TYPES = {"r": ("r", "res"), "c": ("c", "cap"), "l": ("l", "ind")}
_VALUES = {"r": ("r", "res"), "c": ("cap", "c"), "l": ("ind", "l")}
_GEOMETRY = {
    "r": ("rsh", "narrow", "short", "defw", "l"),
    "c": ("cj", "cjsw", "narrow", "short", "defw", "defl"),
    "l": (),
}
_TEMPERATURE = ("tc1", "tc2", "tnom")
# Noise and ratings, which change no waveform.
_NOTES = ("kf", "af", "ef", "lf", "wf", "bv_max", "mfg", "pn", "tol")
# In metres, the default width, and the default length of a resistor.
_DEFAULT_SIDE = 10e-6


class PassiveModel:
    """A model's card, as an element with some `letter` uses it."""

    def __init__(self, card: Statement, parameters: Parameters, letter: str) -> None:
        self._card = card
        self._parameters = parameters
        self._letter = letter
        if len(card.words) < 3:
            raise card.error("write .model name type [name=value...]")
        _, name, kind, *extra = card.words
        self.name = excerpt(name)
        if kind.lower() not in _TYPES.get(letter, ()):
            raise ValueError(
                f"the model {self.name} has the type {excerpt(kind)}, at {card.location()}; this "
                f"element takes one of type {letter.upper()}"
            )
        known = {*_VALUES[letter], *_GEOMETRY[letter], *_TEMPERATURE, *_NOTES}
        if letter == "r":
            known.add("tce")
        for word in (*extra, *card.options):
            if word not in card.options or word not in known:
                raise card.error(
                    f"the model parameter {excerpt(word)} is not supported; a model of type "
                    f"{letter.upper()} takes {', '.join(sorted(known.difference(_NOTES)))}",
                    word,
                )

    def get(self, name: str) -> float | None:
        """Return a parameter, or None if the card does not give it."""
        text = self._card.options.get(name)
        return None if text is None else self._parameters.value(text, self._card)

    def warn_of_multiplier(self, element: Statement) -> None:
        """Warn of an R=, C= or L= beside the element's own value."""
        if self.get(self._letter) not in (None, 1):
            element.warn(
                f"this value replaces {self._letter.upper()}= of the model {self.name}, as in "
                "ngspice, where PSpice multiplies the two; write scale= for a factor"
            )

    def value(self, length: float | None, width: float | None) -> float:
        """Return the value of an element that states none, from the card or from its shape."""
        if self._letter == "r" and (sheet_resistance := self.get("rsh")):
            default_length = self.get("l") or _DEFAULT_SIDE
            length, width = self._sides(length or default_length, width, etched_edges=2)
            return sheet_resistance * length / width
        for name in _VALUES[self._letter]:
            if (value := self.get(name)) is not None:
                return value
        per_area, per_edge = self.get("cj") or 0.0, self.get("cjsw") or 0.0
        if per_area or per_edge:
            length, width = self._sides(length or self.get("defl") or 0.0, width, etched_edges=1)
            return per_area * length * width + per_edge * 2 * (length + width)
        raise ValueError(
            f"neither this line nor the model {self.name} gives a value; put one after the nodes"
        )

    def _sides(
        self, length: float, width: float | None, *, etched_edges: int
    ) -> tuple[float, float]:
        """Return the length and the width that are left after etching."""
        if option(self._parameters, "scale", 1.0) != 1:
            raise ValueError(".options scale= is not supported; give l= and w= in metres")
        width = width or self.get("defw") or _DEFAULT_SIDE
        length -= etched_edges * (self.get("short") or 0.0)
        width -= etched_edges * (self.get("narrow") or 0.0)
        if min(length, width) <= 0:
            raise ValueError(
                f"the model {self.name} needs l= and w= above its short= and narrow=, but leaves "
                f"{length:g} by {width:g} m"
            )
        return length, width
