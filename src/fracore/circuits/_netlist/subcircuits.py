"""The copies of subcircuits: their nodes, names and parameters in the flat circuit."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from fracore._text import excerpt
from fracore.circuits._elements.base import Element
from fracore.circuits._netlist import limits
from fracore.circuits._netlist.definitions import (
    Definition,
    SizeCheck,
    formulas_in,
    leading_words,
    read_definitions,
)
from fracore.circuits._netlist.parameters import Formula, Parameters
from fracore.circuits._netlist.statements import Statement
from fracore.circuits._spelling import as_node, key


@dataclass(frozen=True)
class Scope:
    """One copy of a subcircuit, which stands for `copies` of them in parallel.

    `path` is the prefix of its names, such as ``X1.X2.``. `ports` maps the key of each terminal to
    the node that it is joined to.
    """

    parameters: Parameters
    global_nodes: frozenset[str]
    path: str = ""
    ports: dict[str, str] = field(default_factory=dict)
    copies: float = 1.0

    def node(self, word: str) -> str:
        """Return a node's name in the flat circuit."""
        name = as_node(_checked_length(word), "a node")
        if key(name) in self.global_nodes:
            return name
        return self.ports.get(key(name)) or _checked_length(self.path + name)

    def element(self, word: str) -> str:
        """Return an element's name in the flat circuit, which keeps its first letter."""
        return _checked_length(f"{word[0]}.{self.path}{word}" if self.path else word)


def _checked_length(name: str) -> str:
    if len(name) > limits.LONGEST_NAME:
        raise ValueError(
            f"the name {excerpt(name, 30)} passes the limit of {limits.LONGEST_NAME} characters"
        )
    return name


def flatten(
    statements: list[Statement], kinds: Mapping[str, type[Element]]
) -> Iterator[tuple[Statement, Scope]]:
    """Yield each element and card, once for every copy of the subcircuit that holds it.

    `kinds` are those of `netlist_kinds`.
    """
    netlist, global_nodes = read_definitions(statements)
    coupling_prefixes = tuple(prefix for prefix, kind in kinds.items() if kind._couples)
    SizeCheck(statements, coupling_prefixes).measure(netlist)
    return _expand(netlist, Scope(Parameters(netlist.formulas, outer=None), global_nodes))


def _expand(definition: Definition, scope: Scope) -> Iterator[tuple[Statement, Scope]]:
    calls: dict[str, Statement] = {}
    for statement in definition.body:
        if not statement.calls_subcircuit:
            yield statement, scope
            continue
        name = statement.tokens[0]
        if earlier := calls.get(key(name)):
            raise statement.error(
                f"{excerpt(name)} is already used, at {earlier.location()}; rename one"
            )
        calls[key(name)] = statement
        called = definition.find_called(statement)
        with statement.locating_errors():
            inner = _scope_of_copy(called, statement, scope)
        yield from _expand(called, inner)


def _scope_of_copy(called: Definition, call: Statement, outer: Scope) -> Scope:
    """Return the scope of the copy that an X line makes."""
    name, *nodes, _ = leading_words(call)
    ports = _join_ports(called, nodes, outer)
    given = formulas_in(call)
    copies = outer.copies
    if "m" in given and "m" not in called.formulas:
        copies *= read_copies(given.pop("m").text, call, outer)
    parameters = _bind_parameters(called, given, outer.parameters)
    path = _checked_length(f"{outer.path}{as_node(name, 'the name')}.")
    if not 0 < copies < math.inf:
        raise ValueError("the product of the nested m= is beyond double precision")
    return Scope(parameters, outer.global_nodes, path=path, ports=ports, copies=copies)


def _join_ports(called: Definition, nodes: list[str], outer: Scope) -> dict[str, str]:
    if len(nodes) != len(called.ports):
        raise ValueError(
            f"the subcircuit {called.name} has {len(called.ports)} terminals, but {len(nodes)} "
            "nodes are given"
        )
    ports = dict(zip(called.ports, map(outer.node, nodes), strict=True))
    for port in outer.global_nodes.intersection(ports):
        if key(ports[port]) != port:
            raise ValueError(
                f"the terminal {port} of {called.name} is a global node, so it cannot be joined "
                f"to {ports[port]}; rename the terminal"
            )
    return ports


def _bind_parameters(
    called: Definition, given: dict[str, Formula], outer: Parameters
) -> Parameters:
    """Return a copy's parameters: those `given` on its X line, and the defaults for the rest."""
    if unknown := given.keys() - called.formulas.keys():
        raise ValueError(
            f"the subcircuit {called.name} has no parameter {excerpt(min(unknown))}; add it, with "
            "a default, to the .subckt line"
        )
    parameters = Parameters(called.formulas | given, outer)
    for name, (text, call) in given.items():
        value_in_caller = outer.try_value(text, call)
        if value_in_caller is not None and value_in_caller != parameters.find(name):
            call.warn(
                f"the value of {excerpt(name)} uses a parameter of {called.name} itself, as "
                "in ngspice, and not the caller's of that name; rename one of the two",
                text,
            )
    return parameters


def read_copies(text: str, statement: Statement, scope: Scope) -> float:
    """Return the value of ``m=``."""
    copies = scope.parameters.value(text, statement)
    if copies <= 0:
        raise ValueError(f"m counts copies in parallel, and must be above 0, got {copies:g}")
    return copies
