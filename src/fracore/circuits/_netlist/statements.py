"""From text to statements: comments, continuations, included files and words."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from fracore._errors import NetlistError, warn
from fracore._text import excerpt
from fracore.circuits._netlist import limits
from fracore.io.text import plain_lines, read_text

_COMMENT = re.compile(r";|//|(?<!\S)\$")
_FILE_NAME = re.compile(r"""\S+\s+(?:"([^"]*)"|'([^']*)')""")
_TOKEN = re.compile(
    r"""\{(?:[^{}]++|\{[^{}]*+\})*\} | '[^']*+' | "[^"]*+"
    | (?:[<>!=]=|[^\s,(){}'"=<>!]++|[<>!])+ | [^\s,]""",
    re.VERBOSE,
)
_TITLE = re.compile(r"\.title(?!\S)", re.IGNORECASE)
_LIKE_AN_ELEMENT = re.compile(
    r"(?:[rclvi]|cpe)\d+\s+\S+\s+\S+\s+(?:[-+]?\.?\d|\{|(?:dc|ac|pulse|pwl|sine?|exp)\b)"
    r"|\.(?:param|include|subckt|tran|ac|ic)\s",
    re.IGNORECASE,
)
BRACKETS = ("(", ")")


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
        return self.lines[0][1].split(None, 1)[0].lower()

    @cached_property
    def tokens(self) -> list[str]:
        """The words, expressions, brackets and equals signs. Commas count as spaces."""
        tokens = _TOKEN.findall(self.text)
        for mark in "{}'\"":
            if mark in tokens:
                raise self.error(f"a {mark} has no partner; close each expression", mark)
        return tokens

    @cached_property
    def parts(self) -> tuple[list[str], dict[str, str]]:
        """The words before the first ``name=value``, and the text of each value by its name."""
        if "=" not in self.tokens:
            return [token for token in self.tokens if token not in BRACKETS], {}
        found = list(_TOKEN.finditer(self.text))
        signs = [k for k, token in enumerate(self.tokens) if token == "="]
        ends = [found[k - 1].start() for k in signs[1:]] + [len(self.text)]
        words = [token for token in self.tokens[: max(signs[0] - 1, 0)] if token not in BRACKETS]
        values = {}
        for k, end in zip(signs, ends, strict=True):
            name, value = self.tokens[k - 1], self.text[found[k].end() : end].strip().rstrip(",")
            if not (k > 1 and words and name.isidentifier() and value):
                raise self.error("each = needs a name before it and a value after it", name)
            if name.lower() in values:
                raise self.error(f"{excerpt(name)} is given twice; keep one", name)
            if end == len(self.text) and value.count(")") > value.count("("):
                value = value.removesuffix(")")
            values[name.lower()] = value
        return words, values

    def place(self) -> str:
        """Return the file and the line."""
        return _place(self.path, self.lines[0][0])

    def error(self, message: str, word: str = "") -> NetlistError:
        """Return an error that points at the line that holds the word, or else at the first."""
        return NetlistError(*self._describe(message, word))

    @contextmanager
    def blamed(self, word: str = "") -> Iterator[None]:
        """Give the place of this statement to the errors raised within."""
        try:
            yield
        except NetlistError:
            raise
        except (ValueError, ArithmeticError) as error:
            raise self.error(excerpt(str(error), 400), word) from None

    def warn(self, message: str, word: str = "") -> None:
        """Warn once, however many copies of a subcircuit hold the statement."""
        if message not in self._warned and len(self._warned) < 5:
            self._warned.add(message)
            warn(self._describe(message, word)[0])

    def _describe(self, message: str, word: str) -> tuple[str, int]:
        holding = (
            line for line in self.lines if word in line[1] and word in _TOKEN.findall(line[1])
        )
        number, text = next(holding, self.lines[0])
        return f'{_place(self.path, number)}: {message} (in "{excerpt(text)}")', number


def _place(path: Path | None, number: int) -> str:
    return f"line {number}" if path is None else f"{path}, line {number}"


def read_file(path: Path) -> str:
    """Return the text of a netlist's file."""
    try:
        return read_text(path, limits.MOST_BYTES)
    except ValueError as error:
        raise NetlistError(f"{path} cannot be read: {error}") from None


def is_plain_title(title: str) -> bool:
    """Say whether a title can stand on the first line without being taken for something else."""
    return bool(title) and not title.startswith(".") and not _LIKE_AN_ELEMENT.match(title)


class Deck:
    """The title and the statements of a netlist, with its included files in place."""

    def __init__(self, text: str, path: Path | None) -> None:
        self.path = path
        self.statements: list[Statement] = []
        self.files: list[Path] = []
        self._size = self._lines = 0
        lines = self._split(text, path)
        self.title = lines[0].strip()
        if _TITLE.match(self.title):
            self.title = self.title[len(".title") :].strip()
        elif _LIKE_AN_ELEMENT.match(self.title):
            Statement(path, [(1, self.title)]).warn(
                "the first line is the title, and no part of the circuit; if it should be, put "
                "a title above it"
            )
        lines[0] = ""
        self._read(lines, path, () if path is None else (path.resolve(),), main=True)

    def _split(self, text: str, path: Path | None) -> list[str]:
        self._size += len(text)
        if self._size <= limits.MOST_BYTES:
            text = plain_lines(text)
            self._lines += text.count("\n")
            if self._lines <= limits.MOST_LINES:
                return text.split("\n")
        raise NetlistError(
            f"{path or 'the text'} takes the netlist past the limit of "
            f"{limits.MOST_BYTES // 2**20} MiB or {limits.MOST_LINES:,} lines"
        )

    def _read(
        self, lines: list[str], path: Path | None, within: tuple[Path, ...], *, main: bool
    ) -> None:
        statements = _join(lines, path)
        for statement in statements:
            if statement.keyword in (".include", ".inc"):
                self._include(statement, within)
            elif statement.keyword == ".title":
                self.title = statement.text[len(".title") :].strip()
            elif statement.keyword != ".end":
                self.statements.append(statement)
                if len(self.statements) > limits.MOST_STATEMENTS:
                    raise statement.error(
                        f"the netlist passes the limit of {limits.MOST_STATEMENTS:,} elements "
                        "and cards"
                    )
            elif main:
                if rest := next((s for s in statements if s.keyword != ".end"), None):
                    rest.warn("what follows .end is not read; move .end down to include it")
                return

    def _include(self, statement: Statement, within: tuple[Path, ...]) -> None:
        quoted = _FILE_NAME.fullmatch(statement.text)
        name = (quoted[1] or quoted[2]) if quoted else statement.text[len(statement.keyword) :]
        if not name:
            raise statement.error("write .include FILE")
        folder = Path() if statement.path is None else statement.path.parent
        try:
            path = folder / Path(name.strip().replace("\\", "/")).expanduser()
            if not path.is_file():
                raise ValueError("there is no such file; names count from the including file")
            real, text = path.resolve(), read_text(path, limits.MOST_BYTES)
        except (OSError, ValueError, RuntimeError) as error:
            cause = error.strerror if isinstance(error, OSError) else error
            raise statement.error(f"{excerpt(name.strip())} cannot be included: {cause}") from None
        if real in within:
            raise statement.error(f"{path} includes itself; remove this line")
        self.files.append(path)
        if len(within) > limits.MOST_DEPTH or len(self.files) > limits.MOST_FILES:
            raise statement.error(
                f"this passes the limit of {limits.MOST_FILES:,} included files, nested "
                f"{limits.MOST_DEPTH} deep"
            )
        self._read(self._split(text, path), path, (*within, real), main=False)


def _join(lines: list[str], path: Path | None) -> Iterator[Statement]:
    """Yield the statements of one file, without comments or control blocks."""
    last = control = None
    for number, line in enumerate(lines, 1):
        line = line.strip()
        if not line or line[0] == "*":
            continue
        name = _FILE_NAME.match(line) if line[:4].lower() == ".inc" else None
        if comment := _COMMENT.search(line, name.end() if name else 0):
            line = line[: comment.start()].rstrip()
        if not line.replace(",", "").strip():
            continue
        if control:
            control = None if line.lower().startswith(".endc") else control
        elif line[0] != "+":
            if last:
                yield last
            last = Statement(path, [(number, line)])
            if last.keyword == ".control":
                last, control = None, last
        elif last:
            last.lines.append((number, line[1:].strip()))
        else:
            raise Statement(path, [(number, line)]).error(
                "this continues no element or card; remove the +"
            )
    if control:
        raise control.error("this block has no end; add .endc")
    if last:
        yield last
