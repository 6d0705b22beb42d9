"""From text to statements: the title, comments, continuations and included files."""

import os
import re
from collections.abc import Iterator
from itertools import takewhile
from pathlib import Path

from fracore._errors import NetlistError
from fracore._text import excerpt
from fracore.circuits._netlist import limits
from fracore.circuits._netlist.libraries import Library, without_elements
from fracore.circuits._netlist.statements import Statement
from fracore.io.text import plain_lines, read_text

_COMMENT = re.compile(r";|//|(?<!\S)\$")
_QUOTED_FILE_NAME = re.compile(r"""\S+\s+(?:"([^"]*)"|'([^']*)')""")
_FILE_AND_SECTION = re.compile(r"""("[^"]*"|'[^']*'|\S+)\s+([^\s"'/\\]+)""")
_TITLE_CARD = re.compile(r"\.title(?!\S)", re.IGNORECASE)
# A first line like this was probably not meant as a title.
_LIKE_A_STATEMENT = re.compile(
    r"(?:[rclvi]|cpe)\d+\s+\S+\s+\S+\s+(?:[-+]?\.?\d|\{|(?:dc|ac|pulse|pwl|sine?|exp)\b)"
    r"|\.(?:param|include|lib|func|step|temp|model|subckt|tran|ac|ic)\s",
    re.IGNORECASE,
)

# The real paths of the files that are being read, each with its section, or "" for the whole.
_OpenFiles = tuple[tuple[Path, str], ...]


def read_file(path: Path) -> str:
    """Return the text of a netlist's file."""
    try:
        return read_text(path, limits.MOST_BYTES)
    except ValueError as error:
        raise NetlistError(f"{path} cannot be read: {error}") from None


def _beside(name: str, card: Statement) -> Path:
    """Return the path of a file that a statement names."""
    folder = Path() if card.path is None else card.path.parent
    return folder / Path(name.replace("\\", "/")).expanduser()


def read_named_file(name: str, card: Statement) -> tuple[Path, str]:
    """Return the path and the text of a file that a statement names."""
    try:
        path = _beside(name, card)
        if not path.is_file():
            raise ValueError("there is no such file; names count from the including file")
        return path, read_text(path, limits.MOST_BYTES)
    except (OSError, ValueError, RuntimeError) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise card.error(f"{excerpt(name)} cannot be included: {cause}") from None


def is_plain_title(title: str) -> bool:
    """Say whether a title can stand on the first line without being taken for something else."""
    if not title or title.startswith("."):
        return False
    return not _LIKE_A_STATEMENT.match(title)


class Deck:
    """The title and the statements of a netlist, with its included files in place."""

    def __init__(self, text: str, path: Path | None) -> None:
        self.path = path
        self.statements: list[Statement] = []
        self.files: list[Path] = []
        self._character_count = 0
        self._line_count = 0
        self._libraries: dict[Path, Library] = {}
        lines = self._split(text, path)
        self.title = _read_title(lines[0].strip(), path)
        # The title's line is emptied, so that the others keep their numbers.
        lines[0] = ""
        open_files = () if path is None else ((path.resolve(), ""),)
        statements = _join(lines, path)
        library = Library(takewhile(lambda statement: statement.keyword != ".end", statements))
        for statement in library.outside_sections:
            self._add(statement, open_files)
        _warn_of_unread(statements)

    def _split(self, text: str, path: Path | None) -> list[str]:
        """Return the lines of a file, and count them against the limits."""
        self._character_count += len(text)
        if self._character_count > limits.MOST_BYTES:
            raise _too_large(path)
        text = plain_lines(text)
        self._line_count += text.count("\n")
        if self._line_count > limits.MOST_LINES:
            raise _too_large(path)
        return text.split("\n")

    def _add(self, statement: Statement, open_files: _OpenFiles) -> None:
        """Take in a statement. `open_files` are its own file and those that include that one."""
        if statement.keyword in (".include", ".inc"):
            self._include(statement, open_files, name=_included_name(statement))
        elif statement.keyword == ".lib":
            name, section = _library_and_section(statement)
            self._include(statement, open_files, name=name, section=section)
        elif statement.keyword == ".title":
            self.title = _title_in_card(statement.text)
        else:
            self.statements.append(statement)
            if len(self.statements) > limits.MOST_STATEMENTS:
                raise statement.error(
                    f"the netlist passes the limit of {limits.MOST_STATEMENTS:,} elements and cards"
                )

    def _include(
        self, card: Statement, open_files: _OpenFiles, *, name: str, section: str = ""
    ) -> None:
        """Take in a file, or one of its sections."""
        path, text = read_named_file(name, card)
        place = path.resolve(), section.lower()
        if place in open_files:
            raise card.error(f"{path} includes itself; remove this line")
        self.files.append(path)
        if len(open_files) > limits.MOST_DEPTH or len(self.files) > limits.MOST_FILES:
            raise card.error(
                f"this passes the limit of {limits.MOST_FILES:,} included files, nested "
                f"{limits.MOST_DEPTH} deep"
            )
        # A library whose sections call each other counts against the limits once.
        if not (section and path in self._libraries):
            statements = _join(self._split(text, path), path)
            # Only the main file's .end ends the netlist.
            self._libraries[path] = Library(each for each in statements if each.keyword != ".end")
        chosen = self._libraries[path].choose(section, card)
        if card.keyword == ".lib" and not section:
            chosen = without_elements(chosen)
        for statement in chosen:
            self._add(statement, (*open_files, place))


def _too_large(path: Path | None) -> NetlistError:
    return NetlistError(
        f"{path or 'the text'} takes the netlist past the limit of "
        f"{limits.MOST_BYTES // 2**20} MiB or {limits.MOST_LINES:,} lines"
    )


def _read_title(first_line: str, path: Path | None) -> str:
    if _TITLE_CARD.match(first_line):
        return _title_in_card(first_line)
    if _LIKE_A_STATEMENT.match(first_line):
        Statement(path, [(1, first_line)]).warn(
            "the first line is the title, and no part of the circuit; if it should be, put "
            "a title above it"
        )
    return first_line


def _title_in_card(text: str) -> str:
    return text[len(".title") :].strip()


def _warn_of_unread(after_end: Iterator[Statement]) -> None:
    for statement in after_end:
        if statement.keyword != ".end":
            statement.warn("what follows .end is not read; move .end down to include it")
            return


def _included_name(card: Statement) -> str:
    if quoted := _QUOTED_FILE_NAME.fullmatch(card.text):
        name = quoted[1] or quoted[2]
    else:
        name = card.text[len(card.keyword) :]
    if not name:
        raise card.error(f"write {card.keyword} FILE")
    return name.strip()


def _library_and_section(card: Statement) -> tuple[str, str]:
    """Return the file of a ``.lib`` card, and its section or "". A file's name may hold spaces."""
    name = _included_name(card)
    pair = _FILE_AND_SECTION.fullmatch(card.text[len(card.keyword) :].strip())
    if pair is None or (name[0] != "~" and os.path.isfile(_beside(name, card))):
        return name, ""
    return pair[1].strip("\"'"), pair[2]


def _without_comment(line: str) -> str:
    """Return a line without its comment and outer spaces. It is empty if only commas are left."""
    line = line.strip()
    if not line or line[0] == "*":
        return ""
    # A file's name in quotes may hold the marks that start a comment.
    file_name = _QUOTED_FILE_NAME.match(line) if line[:4].lower() in (".inc", ".lib") else None
    if comment := _COMMENT.search(line, file_name.end() if file_name else 0):
        line = line[: comment.start()].rstrip()
    return line if line.replace(",", "").strip() else ""


def _join(lines: list[str], path: Path | None) -> Iterator[Statement]:
    """Yield the statements of one file, without comments or control blocks."""
    # The statement that a line with + would continue, and the card of an open control block.
    current: Statement | None = None
    control: Statement | None = None
    for number, line in enumerate(map(_without_comment, lines), 1):
        if not line:
            continue
        if control:
            if line.lower().startswith(".endc"):
                control = None
        elif line[0] == "+":
            if current is None:
                stray = Statement(path, [(number, line)])
                raise stray.error("this continues no element or card; remove the +")
            current.lines.append((number, line[1:].strip()))
        else:
            if current:
                yield current
            current = Statement(path, [(number, line)])
            if current.keyword == ".control":
                control = current
                current = None
    if control:
        raise control.error("this block has no end; add .endc")
    if current:
        yield current
