"""The definitions of subcircuits, and their size once expanded."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from fracore._text import excerpt
from fracore.circuits._netlist import limits
from fracore.circuits._netlist.parameters import Formula
from fracore.circuits._netlist.statements import Statement
from fracore.circuits._network import MOST_ELEMENTS
from fracore.circuits._spelling import GROUND, key

_TOO_DEEP = f"subcircuits nest past the limit of {limits.MOST_DEPTH}"


@dataclass(eq=False)
class Definition:
    """A ``.subckt``, or the netlist itself.

    `outer` is the definition that holds this one, and `inner` has those that this one holds.
    """

    name: str = ""
    outer: "Definition | None" = None
    header: Statement | None = None
    ports: list[str] = field(default_factory=list)
    formulas: dict[str, Formula] = field(default_factory=dict)
    body: list[Statement] = field(default_factory=list)
    inner: "dict[str, Definition]" = field(default_factory=dict)

    def find_called(self, call: Statement) -> "Definition":
        """Return the subcircuit that an X line in this one names."""
        words = leading_words(call)
        if len(words) < 2:
            raise call.error("write Xname nodes... subcircuit [name=value...]")
        name = words[-1]
        holder: Definition | None = self
        while holder is not None:
            if key(name) in holder.inner:
                return holder.inner[key(name)]
            holder = holder.outer
        raise call.error(
            f"there is no subcircuit {excerpt(name)}; define it with .subckt, or .include its file",
            name,
        )


def leading_words(statement: Statement) -> list[str]:
    """Return the words of a ``.subckt`` or an X line, without a last ``params:``."""
    words = statement.words
    if words and key(words[-1]) in ("params:", "param:"):
        return words[:-1]
    return words


def formulas_in(statement: Statement) -> dict[str, Formula]:
    """Return a statement's ``name=value`` pairs as parameters."""
    return {name: Formula(text, statement) for name, text in statement.options.items()}


def read_definitions(statements: list[Statement]) -> tuple[Definition, frozenset[str]]:
    """Sort statements into their subcircuits. Return the netlist, and its global nodes' keys."""
    netlist = Definition()
    unfinished = [netlist]
    global_nodes = {GROUND}
    for statement in statements:
        current = unfinished[-1]
        if statement.keyword == ".subckt":
            if len(unfinished) > limits.MOST_DEPTH:
                raise statement.error(_TOO_DEEP)
            unfinished.append(_add_definition(statement, current))
        elif statement.keyword == ".ends":
            if current is netlist:
                raise statement.error("this ends no .subckt; remove it")
            unfinished.pop()
        elif statement.keyword in (".param", ".params"):
            if len(statement.words) != 1 or not statement.options:
                raise statement.error("write .param name=value")
            current.formulas.update(formulas_in(statement))
        elif statement.keyword == ".global":
            global_nodes.update(map(key, statement.tokens[1:]))
        else:
            current.body.append(statement)
    if header := unfinished[-1].header:
        raise header.error("this subcircuit has no end; add .ends")
    return netlist, frozenset(global_nodes)


def _add_definition(header: Statement, outer: Definition) -> Definition:
    words = leading_words(header)
    if len(words) < 2:
        raise header.error("write .subckt name nodes... [name=value...]")
    _, name, *ports = words
    earlier = outer.inner.get(key(name))
    if earlier and earlier.header:
        raise header.error(
            f"the subcircuit {excerpt(name)} is already defined, at {earlier.header.location()}; "
            "rename or remove one"
        )
    ports = [GROUND if key(port) == "gnd" else key(port) for port in ports]
    if len(set(ports)) < len(ports):
        raise header.error("a node is listed twice; give each terminal its own name")
    definition = Definition(
        name=excerpt(name), outer=outer, header=header, ports=ports, formulas=formulas_in(header)
    )
    outer.inner[key(name)] = definition
    return definition


class _Size(NamedTuple):
    """The size of a subcircuit once expanded. Its parameters count among its statements."""

    elements: int
    statements: int
    characters: int
    depth: int


class SizeCheck:
    """Refuses a netlist that would expand past the limits, without expanding it.

    A few nested subcircuits can stand for exponentially many elements, so each definition is
    measured only once. `coupling_prefixes` start the lines that couple inductors.
    """

    def __init__(self, statements: list[Statement], coupling_prefixes: tuple[str, ...]) -> None:
        written = sum(len(statement.text) for statement in statements)
        self._most_characters = written + limits.MOST_COPIED
        self._coupling_prefixes = coupling_prefixes
        self._sizes: dict[Definition, _Size] = {}

    def measure(self, definition: Definition, callers: tuple[Definition, ...] = ()) -> _Size:
        """Return the size of a definition, to which a chain of `callers` has led."""
        elements = depth = 0
        statements = len(definition.formulas)
        characters = sum(len(formula.text) for formula in definition.formulas.values())
        chain = (*callers, definition)
        for statement in definition.body:
            statements += 1
            characters += len(statement.text)
            if statement.calls_subcircuit:
                copy = self._measure_call(statement, chain)
                elements += copy.elements
                statements += copy.statements
                characters += copy.characters
                depth = max(depth, copy.depth + 1)
            elif not statement.is_card:
                elements += self._count_elements(statement)
            if elements > MOST_ELEMENTS:
                raise statement.error(f"the circuit passes the limit of {MOST_ELEMENTS:,} elements")
            if statements > limits.MOST_STATEMENTS or characters > self._most_characters:
                raise statement.error(
                    f"the expanded netlist passes the limit of {limits.MOST_STATEMENTS:,} lines "
                    f"and parameters, or of {limits.MOST_COPIED // 2**20} MiB of copied text"
                )
        return _Size(elements=elements, statements=statements, characters=characters, depth=depth)

    def _measure_call(self, call: Statement, chain: tuple[Definition, ...]) -> _Size:
        """Return the size of the copy that an X line in the last definition of a chain makes."""
        called = chain[-1].find_called(call)
        if called in chain:
            raise call.error(f"the subcircuit {called.name} contains itself")
        if len(chain) > limits.MOST_DEPTH:
            raise call.error(_TOO_DEEP)
        if called not in self._sizes:
            self._sizes[called] = self.measure(called, chain)
        size = self._sizes[called]
        if len(chain) + size.depth > limits.MOST_DEPTH:
            raise call.error(_TOO_DEEP)
        return size

    def _count_elements(self, statement: Statement) -> int:
        if not statement.keyword.startswith(self._coupling_prefixes):
            return 1
        # The words between the name and the value are inductors, and each pair is one coupling.
        inductors = max(len(statement.words) - 2, 2)
        return math.comb(inductors, 2)
