"""Subcircuits: their definitions, their size once expanded, and their copies."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from fracore._text import excerpt
from fracore.circuits._netlist import limits
from fracore.circuits._netlist.parameters import Formula, Parameters
from fracore.circuits._netlist.statements import Statement
from fracore.circuits._network import MOST_ELEMENTS
from fracore.circuits._spelling import GROUND, as_node, key


@dataclass(eq=False)
class Definition:
    """A ``.subckt``, or the netlist itself."""

    name: str = ""
    outer: "Definition | None" = None
    header: Statement | None = None
    ports: list[str] = field(default_factory=list)
    formulas: dict[str, Formula] = field(default_factory=dict)
    body: list[Statement] = field(default_factory=list)
    inner: "dict[str, Definition]" = field(default_factory=dict)

    def called_by(self, statement: Statement) -> "Definition":
        """Return the subcircuit that an X line in this one names."""
        words = _words(statement)
        if len(words) < 2:
            raise statement.error("write Xname nodes... subcircuit [name=value...]")
        scope: Definition | None = self
        while scope is not None:
            if key(words[-1]) in scope.inner:
                return scope.inner[key(words[-1])]
            scope = scope.outer
        raise statement.error(
            f"there is no subcircuit {excerpt(words[-1])}; define it with .subckt, or .include "
            "its file",
            words[-1],
        )


@dataclass(frozen=True)
class Scope:
    """One copy of a subcircuit, which stands for `copies` of them in parallel."""

    parameters: Parameters
    shared: frozenset[str]
    path: str = ""
    ports: dict[str, str] = field(default_factory=dict)
    copies: float = 1.0

    def node(self, word: str) -> str:
        """Return a node's name in the flat circuit."""
        name = as_node(_short(word), "a node")
        if key(name) in self.shared:
            return name
        return self.ports.get(key(name)) or _short(self.path + name)

    def element(self, word: str) -> str:
        """Return an element's name in the flat circuit."""
        return _short(f"{word[0]}.{self.path}{word}" if self.path else word)


def _short(name: str) -> str:
    if len(name) > limits.LONGEST_NAME:
        raise ValueError(
            f"the name {excerpt(name, 30)} passes the limit of {limits.LONGEST_NAME} characters"
        )
    return name


def _words(statement: Statement) -> list[str]:
    words = statement.parts[0]
    return words[:-1] if words and key(words[-1]) in ("params:", "param:") else words


def _formulas(statement: Statement) -> dict[str, Formula]:
    return {name: Formula(text, statement) for name, text in statement.parts[1].items()}


def flatten(statements: list[Statement]) -> Iterator[tuple[Statement, Scope]]:
    """Yield each element and card, once for every copy of the subcircuit that holds it."""
    top, shared = _define(statements)
    _measure(top, (), {}, sum(len(s.text) for s in statements) + limits.MOST_COPIED)
    return _expand(top, Scope(Parameters(top.formulas, None), shared))


def _define(statements: list[Statement]) -> tuple[Definition, frozenset[str]]:
    """Sort statements into their subcircuits, and collect the global nodes."""
    stack, shared = [Definition()], {GROUND}
    for statement in statements:
        current = stack[-1]
        if statement.keyword == ".subckt":
            if len(stack) > limits.MOST_DEPTH:
                raise statement.error(f"subcircuits nest past the limit of {limits.MOST_DEPTH}")
            stack.append(_open(statement, current))
        elif statement.keyword == ".ends":
            if len(stack) == 1:
                raise statement.error("this ends no .subckt; remove it")
            stack.pop()
        elif statement.keyword in (".param", ".params"):
            if len(statement.parts[0]) != 1 or not statement.parts[1]:
                raise statement.error("write .param name=value")
            current.formulas.update(_formulas(statement))
        elif statement.keyword == ".global":
            shared.update(map(key, statement.tokens[1:]))
        else:
            current.body.append(statement)
    if header := stack[-1].header:
        raise header.error("this subcircuit has no end; add .ends")
    return stack[0], frozenset(shared)


def _open(header: Statement, outer: Definition) -> Definition:
    if len(_words(header)) < 2:
        raise header.error("write .subckt name nodes... [name=value...]")
    _, name, *ports = _words(header)
    if (known := outer.inner.get(key(name))) and known.header:
        raise header.error(
            f"the subcircuit {excerpt(name)} is already defined, at {known.header.place()}; "
            "rename or remove one"
        )
    ports = [GROUND if key(port) == "gnd" else key(port) for port in ports]
    if len(set(ports)) < len(ports):
        raise header.error("a node is listed twice; give each terminal its own name")
    outer.inner[key(name)] = Definition(excerpt(name), outer, header, ports, _formulas(header))
    return outer.inner[key(name)]


class _Size(NamedTuple):
    elements: int
    statements: int
    characters: int
    depth: int


def _measure(
    definition: Definition,
    callers: tuple[Definition, ...],
    known: dict[Definition, _Size],
    longest: int,
) -> _Size:
    """Return the size of a subcircuit once expanded, and refuse one past the limits."""
    elements, count, depth = 0, len(definition.formulas), 0
    size = sum(len(formula.text) for formula in definition.formulas.values())
    callers = (*callers, definition)
    for statement in definition.body:
        count, size = count + 1, size + len(statement.text)
        if statement.keyword[0] == "x":
            called = definition.called_by(statement)
            if called in callers:
                raise statement.error(f"the subcircuit {called.name} contains itself")
            if called not in known and len(callers) <= limits.MOST_DEPTH:
                known[called] = _measure(called, callers, known, longest)
            copy = known.get(called)
            if copy is None or len(callers) + copy.depth > limits.MOST_DEPTH:
                raise statement.error(f"subcircuits nest past the limit of {limits.MOST_DEPTH}")
            elements, count = elements + copy.elements, count + copy.statements
            size, depth = size + copy.characters, max(depth, copy.depth + 1)
        elif statement.keyword[0] == "k":
            elements += math.comb(max(len(statement.parts[0]) - 2, 2), 2)
        elif statement.keyword[0] != ".":
            elements += 1
        if elements > MOST_ELEMENTS:
            raise statement.error(f"the circuit passes the limit of {MOST_ELEMENTS:,} elements")
        if count > limits.MOST_STATEMENTS or size > longest:
            raise statement.error(
                f"the expanded netlist passes the limit of {limits.MOST_STATEMENTS:,} lines and "
                f"parameters, or of {limits.MOST_COPIED // 2**20} MiB of copied text"
            )
    return _Size(elements, count, size, depth)


def _expand(definition: Definition, scope: Scope) -> Iterator[tuple[Statement, Scope]]:
    calls: dict[str, Statement] = {}
    for statement in definition.body:
        if statement.keyword[0] != "x":
            yield statement, scope
            continue
        name = statement.tokens[0]
        if (first := calls.setdefault(key(name), statement)) is not statement:
            raise statement.error(
                f"{excerpt(name)} is already used, at {first.place()}; rename one"
            )
        called = definition.called_by(statement)
        with statement.blamed():
            inner = _enter(called, statement, scope)
        yield from _expand(called, inner)


def _enter(called: Definition, statement: Statement, scope: Scope) -> Scope:
    """Return the scope of the copy that an X line makes."""
    name, *nodes, _ = _words(statement)
    if len(nodes) != len(called.ports):
        raise ValueError(
            f"the subcircuit {called.name} has {len(called.ports)} terminals, but {len(nodes)} "
            "nodes are given"
        )
    ports = dict(zip(called.ports, map(scope.node, nodes), strict=True))
    for port in scope.shared.intersection(ports):
        if key(ports[port]) != port:
            raise ValueError(
                f"the terminal {port} of {called.name} is a global node, so it cannot be joined "
                f"to {ports[port]}; rename the terminal"
            )
    given, copies = _formulas(statement), 1.0
    if "m" in given and "m" not in called.formulas:
        copies = read_copies(given.pop("m").text, statement, scope)
    for unknown in sorted(given.keys() - called.formulas.keys()):
        raise ValueError(
            f"the subcircuit {called.name} has no parameter {excerpt(unknown)}; add it, with a "
            "default, to the .subckt line"
        )
    parameters = Parameters(called.formulas | given, scope.parameters)
    for parameter, (text, _) in given.items():
        outside = scope.parameters.try_value(text, statement)
        if outside is not None and outside != parameters.find(parameter):
            statement.warn(
                f"the value of {excerpt(parameter)} uses a parameter of {called.name} itself, as "
                "in ngspice, and not the caller's of that name; rename one of the two",
                text,
            )
    path = _short(f"{scope.path}{as_node(name, 'the name')}.")
    copies *= scope.copies
    if not 0 < copies < math.inf:
        raise ValueError("the product of the nested m= is beyond double precision")
    return Scope(parameters, scope.shared, path, ports, copies)


def read_copies(text: str, statement: Statement, scope: Scope) -> float:
    """Return the value of ``m=``."""
    copies = scope.parameters.value(text, statement)
    if copies <= 0:
        raise ValueError(f"m counts copies in parallel, and must be above 0, got {copies:g}")
    return copies
