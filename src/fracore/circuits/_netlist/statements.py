"""A statement of a netlist: its words and options, and messages that point at its lines."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from fracore._errors import NetlistError, warn
from fracore._text import excerpt

BRACKETS = ("(", ")")

_TOKEN = re.compile(
    r"""
      \{(?:[^{}]++|\{[^{}]*+\})*\}            # an expression in braces, nested once at most
    | '[^']*+' | "[^"]*+"                     # text in quotes
    | (?:[<>!=]=|[^\s,(){}'"=<>!]++|[<>!])+   # a word, which may hold comparisons
    | [^\s,]                                  # a bracket, an equals sign or an unpaired mark
    """,
    re.VERBOSE,
)
_CARD_END = re.compile(r"[({=]")
_MOST_WARNINGS = 5
# In characters, of an error that is passed on with the statement's location.
_LONGEST_CAUSE = 400


@dataclass(eq=False)
class Statement:
    """An element or a card: a line and its continuations, each with its number."""

    path: Path | None
    lines: list[tuple[int, str]]
    _warned: set[str] = field(default_factory=set)

    @cached_property
    def text(self) -> str:
        """The lines, joined."""
        return " ".join(text for _, text in self.lines)

    @cached_property
    def keyword(self) -> str:
        """The first word, in lower case."""
        _, first_line = self.lines[0]
        word = first_line.split(maxsplit=1)[0].lower()
        # A card needs no space before a bracket or an equals sign, as in .if(a) and .temp=50.
        return _CARD_END.split(word, maxsplit=1)[0] if word[0] == "." else word

    @property
    def is_card(self) -> bool:
        """Whether it starts with a dot."""
        return self.keyword[0] == "."

    @property
    def calls_subcircuit(self) -> bool:
        """Whether it is an X line."""
        return self.keyword[0] == "x"

    @cached_property
    def tokens(self) -> list[str]:
        """The words, expressions, brackets and equals signs. Commas count as spaces."""
        tokens = _TOKEN.findall(self.text)
        for mark in "{}'\"":
            if mark in tokens:
                raise self.error(f"a {mark} has no partner; close each expression", mark)
        return tokens

    @property
    def words(self) -> list[str]:
        """The words before the first ``name=value``, without brackets."""
        return self._words_and_options[0]

    @property
    def options(self) -> dict[str, str]:
        """The text of each ``name=value``, by its name in lower case."""
        return self._words_and_options[1]

    @cached_property
    def _words_and_options(self) -> tuple[list[str], dict[str, str]]:
        if "=" not in self.tokens:
            return without_brackets(self.tokens), {}
        signs = [k for k, token in enumerate(self.tokens) if token == "="]
        first_name = max(signs[0] - 1, 0)
        words = without_brackets(self.tokens[:first_name])
        # A value may hold spaces, so it runs up to the name of the next option.
        matches = list(_TOKEN.finditer(self.text))
        ends = [matches[k - 1].start() for k in signs[1:]] + [len(self.text)]
        options = {}
        for k, end in zip(signs, ends, strict=True):
            name = self.tokens[k - 1]
            value = self.text[matches[k].end() : end].strip().rstrip(",")
            # The statement's own first word is no option's name.
            has_name = bool(words) and name.isidentifier()
            if not (has_name and value):
                raise self.error("each = needs a name before it and a value after it", name)
            if name.lower() in options:
                raise self.error(f"{excerpt(name)} is given twice; keep one", name)
            # The whole list of options may stand in brackets.
            if end == len(self.text) and value.count(")") > value.count("("):
                value = value.removesuffix(")")
            options[name.lower()] = value
        return words, options

    def location(self) -> str:
        """Return the file and the first line."""
        number, _ = self.lines[0]
        return _location(self.path, number)

    def error(self, message: str, word: str = "") -> NetlistError:
        """Return an error that points at the line that holds the word, or else at the first."""
        return NetlistError(*self._describe(message, word))

    @contextmanager
    def locating_errors(self, word: str = "") -> Iterator[None]:
        """Turn the errors raised within into ones that point at this statement."""
        try:
            yield
        except NetlistError:
            raise
        except (ValueError, ArithmeticError) as error:
            raise self.error(excerpt(str(error), _LONGEST_CAUSE), word) from None

    def warn(self, message: str, word: str = "") -> None:
        """Warn once, however many copies of a subcircuit hold the statement."""
        if message not in self._warned and len(self._warned) < _MOST_WARNINGS:
            self._warned.add(message)
            located, _ = self._describe(message, word)
            warn(located)

    def _describe(self, message: str, word: str) -> tuple[str, int]:
        """Return a message with the location and the text of a word's line, and its number."""
        number, text = self._line_with(word)
        return f'{_location(self.path, number)}: {message} (in "{excerpt(text)}")', number

    def _line_with(self, word: str) -> tuple[int, str]:
        for number, text in self.lines:
            if word in text and word in _TOKEN.findall(text):
                return number, text
        return self.lines[0]


def words_in(text: str) -> list[str]:
    """Return the words and the enclosed expressions of an option's value."""
    return without_brackets(_TOKEN.findall(text))


def without_brackets(tokens: list[str]) -> list[str]:
    """Return the tokens that are not round brackets."""
    return [token for token in tokens if token not in BRACKETS]


def _location(path: Path | None, number: int) -> str:
    return f"line {number}" if path is None else f"{path}, line {number}"
