"""The definitions of subcircuits, and their size once expanded."""

import math
import re
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from fracore._text import excerpt
from fracore.circuits._netlist import limits
from fracore.circuits._netlist.blocks import CONDITIONAL_CARDS
from fracore.circuits._netlist.parameters import Formula, formulas_in
from fracore.circuits._netlist.statements import Statement
from fracore.circuits._network import MOST_ELEMENTS
from fracore.circuits._spelling import GROUND, key

_TOO_DEEP = f"subcircuits nest past the limit of {limits.MOST_DEPTH}"

# A word that is neither a statement's first nor the name of an option.
_USED_WORD = re.compile(r"(?<=[^\w.])\w++(?!\s*=[^=])")


@dataclass(eq=False)
class Definition:
    """A ``.subckt``, or the netlist itself.

    `outer` is the definition that holds this one, and `inner` has those that this one holds.
    `rival` is the header of another of the same name. All but the name is checked at the first use,
    so a fault in an unused subcircuit is harmless.
    """

    name: str = ""
    outer: "Definition | None" = None
    header: Statement | None = None
    rival: Statement | None = None
    body: list[Statement] = field(default_factory=list)
    inner: "dict[str, Definition]" = field(default_factory=dict)

    @cached_property
    def ports(self) -> list[str]:
        """The keys of its terminals."""
        if self.header is None:
            return []
        words = leading_words(self.header)[2:]
        ports = [GROUND if key(port) == "gnd" else key(port) for port in words]
        if len(set(ports)) < len(ports):
            raise self.header.error("a node is listed twice; give each terminal its own name")
        return ports

    @cached_property
    def defaults(self) -> dict[str, Formula]:
        """The parameters on its ``.subckt`` line."""
        return formulas_in(self.header) if self.header else {}

    @cached_property
    def mentioned(self) -> frozenset[str]:
        """The words that may be parameters in it, in what it calls and in the functions it sees."""
        statements = [*self.body, *filter(None, [self.header])]
        for holder in self._holders()[1:]:
            statements += [card for card in holder.body if card.keyword in (".func", ".param")]
        words: set[str] = set()
        for statement in statements:
            is_condition = statement.keyword in CONDITIONAL_CARDS
            text = key(statement.text)
            words.update(_USED_WORD.findall(text.replace("=", " ") if is_condition else text))
            if statement.calls_subcircuit and (called := self.look_for_called(statement)):
                words |= called.mentioned
        return frozenset(words)

    def _holders(self) -> "list[Definition]":
        """Return this definition and those around it, from the inside out."""
        return [self, *self.outer._holders()] if self.outer else [self]

    def look_for_called(self, call: Statement) -> "Definition | None":
        """Return the subcircuit that an X line in this one names, or None if there is none."""
        words = leading_words(call)
        if len(words) < 2:
            raise call.error("write Xname nodes... subcircuit [name=value...]")
        name = key(words[-1])
        return next((each.inner[name] for each in self._holders() if name in each.inner), None)

    def find_called(self, call: Statement) -> "Definition":
        """Return the subcircuit that an X line in this one names."""
        called = self.look_for_called(call)
        if called is None:
            name = leading_words(call)[-1]
            raise call.error(
                f"there is no subcircuit {excerpt(name)}; define it with .subckt, or name its file "
                "with .include or .lib",
                name,
            )
        if called.rival and called.header:
            raise called.header.error(
                f"the subcircuit {called.name} is already defined, at {called.rival.location()}; "
                "rename or remove one"
            )
        return called


def leading_words(statement: Statement) -> list[str]:
    """Return the words of a ``.subckt`` or an X line, without a last ``params:``."""
    words = statement.words
    if words and key(words[-1]) in ("params:", "param:"):
        return words[:-1]
    return words


def read_definitions(statements: list[Statement]) -> tuple[Definition, frozenset[str]]:
    """Sort statements into their subcircuits. Return the netlist, and its global nodes' keys."""
    netlist = Definition()
    unfinished = [netlist]
    global_nodes = {GROUND}
    open_conditions: Counter[Definition] = Counter()
    for statement in statements:
        current = unfinished[-1]
        open_conditions[current] += {".if": 1, ".endif": -1}.get(statement.keyword, 0)
        if open_conditions[current] > 0 and statement.keyword in (".subckt", ".global", ".step"):
            raise statement.error(
                f"{statement.keyword} within .if is not supported; move it outside the condition"
            )
        if statement.keyword == ".subckt":
            if len(unfinished) > limits.MOST_DEPTH:
                raise statement.error(_TOO_DEEP)
            unfinished.append(_add_definition(statement, current))
        elif statement.keyword == ".ends":
            if current is netlist:
                raise statement.error("this ends no .subckt; remove it")
            unfinished.pop()
        elif statement.keyword == ".global":
            global_nodes.update(map(key, statement.tokens[1:]))
        else:
            current.body.append(statement)
    if header := unfinished[-1].header:
        raise header.error("this subcircuit has no end; add .ends")
    return netlist, frozenset(global_nodes)


def _add_definition(header: Statement, outer: Definition) -> Definition:
    words = header.text.replace("(", " ").replace(",", " ").split(maxsplit=2)
    if len(words) < 2:
        raise header.error("write .subckt name nodes... [name=value...]")
    name = words[1]
    definition = Definition(name=excerpt(name), outer=outer, header=header)
    earlier = outer.inner.get(key(name))
    if earlier and earlier.header:
        # A library that is named twice repeats its own definitions.
        is_repeat = earlier.header.location() == header.location()
        definition.rival = earlier.rival if is_repeat else earlier.header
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
    measured only once, with all branches of its conditions. `coupling_prefixes` start the
    lines that couple inductors.
    """

    def __init__(self, statements: list[Statement], coupling_prefixes: tuple[str, ...]) -> None:
        written = sum(len(statement.text) for statement in statements)
        self._most_characters = written + limits.MOST_COPIED
        self._coupling_prefixes = coupling_prefixes
        self._sizes: dict[Definition, _Size] = {}

    def measure(self, definition: Definition, callers: tuple[Definition, ...] = ()) -> _Size:
        """Return the size of a definition, to which a chain of `callers` has led."""
        elements = depth = 0
        statements = len(definition.defaults)
        characters = sum(len(formula.text) for formula in definition.defaults.values())
        chain = (*callers, definition)
        for statement in definition.body:
            statements += max(statement.text.count("="), 1) if statement.keyword == ".param" else 1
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
        called = chain[-1].look_for_called(call)
        if called is None:
            # It is an error only if its branch of a condition is taken.
            return _Size(elements=0, statements=0, characters=0, depth=0)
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
