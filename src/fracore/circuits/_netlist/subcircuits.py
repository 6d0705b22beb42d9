"""The copies of subcircuits: their nodes, names and parameters in the flat circuit."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from fracore._text import excerpt
from fracore.circuits._elements.base import Element
from fracore.circuits._netlist import limits
from fracore.circuits._netlist.blocks import Block, select
from fracore.circuits._netlist.definitions import (
    Definition,
    SizeCheck,
    leading_words,
    read_definitions,
)
from fracore.circuits._netlist.functions import function_name
from fracore.circuits._netlist.parameters import Formula, Parameters, formulas_in
from fracore.circuits._netlist.statements import Statement
from fracore.circuits._spelling import as_node, key


@dataclass(frozen=True)
class Scope:
    """One copy of a subcircuit, which stands for `copies` of them in parallel.

    `path` is the prefix of its names, such as ``X1.X2.``. `ports` maps the key of each terminal to
    the node that it is joined to. `models` has the cards in sight, each with the parameters where
    it stands. `data_files` is the ordered set of the files that the netlist's sources have read.
    """

    parameters: Parameters
    global_nodes: frozenset[str]
    path: str = ""
    ports: dict[str, str] = field(default_factory=dict)
    copies: float = 1.0
    models: Mapping[str, tuple[Statement, Parameters]] = field(default_factory=dict)
    data_files: dict[Path, None] = field(default_factory=dict)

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


class Hierarchy:
    """A netlist's subcircuits, checked for size. `kinds` are those of `netlist_kinds`.

    `size` counts its elements, cards and parameters once expanded.
    """

    def __init__(self, statements: list[Statement], kinds: Mapping[str, type[Element]]) -> None:
        self.netlist, self._global_nodes = read_definitions(statements)
        coupling_prefixes = tuple(prefix for prefix, kind in kinds.items() if kind._couples)
        self.size = SizeCheck(statements, coupling_prefixes).measure(self.netlist).statements
        self.data_files: dict[Path, None] = {}

    def flatten(self, given: Mapping[str, Formula]) -> Iterator[tuple[Statement, Scope]]:
        """Yield each element and card, once for every copy of the subcircuit that holds it.

        The formulas that are `given` replace the netlist's own.
        """
        block, parameters = select(self.netlist.body, {}, given=given, outer=None)
        parameters.evaluate(block.formulas)
        scope = Scope(parameters, self._global_nodes, data_files=self.data_files)
        return _expand(self.netlist, block, scope)


def _expand(
    definition: Definition, block: Block, scope: Scope
) -> Iterator[tuple[Statement, Scope]]:
    if block.models:
        own = {name: (card, scope.parameters) for name, card in block.models.items()}
        scope = replace(scope, models={**scope.models, **own})
    calls: dict[str, Statement] = {}
    for statement in block.body:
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
            inner_block, inner_scope = _copy(called, statement, scope)
        yield from _expand(called, inner_block, inner_scope)


def _copy(called: Definition, call: Statement, outer: Scope) -> tuple[Block, Scope]:
    """Return the statements and the scope of the copy that an X line makes."""
    name, *nodes, _ = leading_words(call)
    ports = _join_ports(called, nodes, outer)
    given = formulas_in(call)
    copies = outer.copies
    if "m" in given and not _declares(called, "m"):
        copies *= read_copies(given.pop("m").text, call, outer)
    block, parameters = _bind_parameters(called, given, outer.parameters)
    path = _checked_length(f"{outer.path}{as_node(name, 'the name')}.")
    if not 0 < copies < math.inf:
        raise ValueError("the product of the nested m= is beyond double precision")
    return block, replace(outer, parameters=parameters, path=path, ports=ports, copies=copies)


def _declares(called: Definition, name: str) -> bool:
    """Tell whether a subcircuit gives a parameter a value of its own."""
    cards = (card for card in called.body if card.keyword in (".param", ".params"))
    plain_cards = (card for card in cards if not function_name(card))
    return name in called.defaults or any(name in card.options for card in plain_cards)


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
) -> tuple[Block, Parameters]:
    """Return a copy's block and parameters: those `given` on its X line, and defaults for the rest.

    One that the subcircuit neither declares nor mentions is probably misspelt.
    """
    block, parameters = select(called.body, called.defaults, given=given, outer=outer)
    for name in given:
        if not (name in block.formulas or name in called.mentioned or _declares(called, name)):
            raise ValueError(
                f"the subcircuit {called.name} has no parameter {excerpt(name)}, and uses none of "
                "that name; check its spelling, or remove it"
            )
    parameters.evaluate([*block.formulas, *given])
    for name, (text, call) in given.items():
        value_in_caller = outer.try_value(text, call)
        if value_in_caller is not None and value_in_caller != parameters.find(name):
            call.warn(
                f"the value of {excerpt(name)} uses a parameter of {called.name} itself, as "
                "in ngspice, and not the caller's of that name; rename one of the two",
                text,
            )
    return block, parameters


def read_copies(text: str, statement: Statement, scope: Scope) -> float:
    """Return the value of ``m=``."""
    copies = scope.parameters.value(text, statement)
    if copies <= 0:
        raise ValueError(f"m counts copies in parallel, and must be above 0, got {copies:g}")
    return copies
