"""The sections of a library: ``.lib name`` ... ``.endl``."""

from collections.abc import Iterable

from fracore._text import excerpt, listed
from fracore.circuits._netlist.statements import Statement
from fracore.circuits._spelling import key


class Library:
    """The statements of one file, sorted into its sections.

    ``.lib name`` opens a section if an ``.endl`` comes before the next such card. Otherwise it
    names a file, as in LTspice.
    """

    def __init__(self, statements: Iterable[Statement]) -> None:
        self.outside_sections: list[Statement] = []
        self._sections: dict[str, list[Statement]] = {}
        start: int | None = None
        for statement in statements:
            if statement.keyword != ".endl":
                if _may_open_section(statement, is_within_one=start is not None):
                    start = len(self.outside_sections)
                self.outside_sections.append(statement)
                continue
            if start is None:
                raise statement.error("this ends no section; start one with .lib name")
            header, *body = self.outside_sections[start:]
            del self.outside_sections[start:]
            self._sections.setdefault(key(header.text.split()[1]), body)
            start = None

    def choose(self, section: str, card: Statement) -> list[Statement]:
        """Return the section that a card asks for. With no name, it is all that lies in none."""
        names = excerpt(listed(self._sections))
        if not section:
            if self._sections and not self.outside_sections:
                raise card.error(f"the file has only sections; write .lib FILE and one of {names}")
            return self.outside_sections
        if key(section) not in self._sections:
            remedy = f"choose from {names}" if names else "a section runs from .lib name to .endl"
            raise card.error(f"the file has no section {excerpt(section)}; {remedy}")
        return self._sections[key(section)]


def _may_open_section(statement: Statement, *, is_within_one: bool) -> bool:
    """Tell whether a card is ``.lib name``. Within a section, a name with a dot is a file's."""
    if statement.keyword != ".lib":
        return False
    _, *names = statement.text.split()
    return len(names) == 1 and not (is_within_one and "." in names[0])


def without_elements(statements: list[Statement]) -> list[Statement]:
    """Leave out the elements outside subcircuits, as LTspice does for a whole library."""
    kept = []
    depth = 0
    for statement in statements:
        depth += {".subckt": 1, ".ends": -1}.get(statement.keyword, 0)
        if depth or statement.is_card:
            kept.append(statement)
        else:
            statement.warn(".lib FILE leaves out elements outside subcircuits; use .include")
    return kept
