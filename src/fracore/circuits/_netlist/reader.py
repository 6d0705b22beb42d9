"""From a netlist to a flat list of elements and its cards."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from fracore._errors import NetlistError
from fracore._text import assignments
from fracore.circuits._cards import Cards, Step
from fracore.circuits._elements.base import Element
from fracore.circuits._elements.catalogue import netlist_kinds
from fracore.circuits._elements.laws import CURRENT
from fracore.circuits._netlist.commands import Commands
from fracore.circuits._netlist.deck import Deck, read_file
from fracore.circuits._netlist.devices import read_device
from fracore.circuits._netlist.names import Names
from fracore.circuits._netlist.parameters import Formula
from fracore.circuits._netlist.statements import Statement
from fracore.circuits._netlist.steps import Axis, combinations, read_axes
from fracore.circuits._netlist.subcircuits import Hierarchy, Scope, read_copies
from fracore.circuits._spelling import key


def read_netlist(text: str, path: Path | None = None) -> tuple[list[Element], Cards]:
    """Read a netlist, or raise `NetlistError`.

    `path` names it in messages. Included files are sought beside it, or else in the working folder.
    """
    if not isinstance(text, str):
        raise TypeError(f"a netlist must be a string, got {type(text).__name__}")
    elements, cards, _ = _read(Deck(text, path))
    return elements, cards


def read_netlist_file(path: str | os.PathLike[str]) -> tuple[list[Element], Cards]:
    """Read a netlist from a file. One that cannot be opened raises `OSError`."""
    elements, cards, _ = read_netlist_and_files(Path(path))
    return elements, cards


def read_netlist_and_files(path: Path) -> tuple[list[Element], Cards, list[Path]]:
    """Read a netlist from a file, and also list that file and those that it names."""
    deck = Deck(read_file(path), path)
    elements, cards, files = _read(deck)
    return elements, cards, [path, *files]


def _read(deck: Deck) -> tuple[list[Element], Cards, list[Path]]:
    """Return the circuit, with its steps among its cards, and the files that it names."""
    hierarchy = Hierarchy(deck.statements, netlist_kinds())
    axes = read_axes(hierarchy.netlist.body)
    steps = _read_steps(deck, hierarchy, axes) if axes else ()
    given: dict[str, Formula] = {}
    for axis in axes:
        if not axis.is_defined:
            given |= axis.formulas(axis.values[0])
    elements, cards = _read_circuit(deck, hierarchy, given)
    step_cards = [axis.card for axis in axes if axis.card.keyword == ".step"]
    has_effect = any((list(step.elements), step.cards) != (elements, cards) for step in steps)
    if step_cards and len(steps) > 1 and not has_effect:
        step_cards[0].warn("every step gives the same circuit; check the spelling of the name")
    # A list of temperatures on which nothing depends makes no sweep.
    if step_cards or has_effect:
        cards = replace(cards, steps=steps)
    return elements, cards, [*deck.files, *hierarchy.data_files]


def _read_steps(deck: Deck, hierarchy: Hierarchy, axes: list[Axis]) -> tuple[Step, ...]:
    steps = []
    for values in combinations(axes, hierarchy.size):
        parameters: dict[str, float] = {}
        given: dict[str, Formula] = {}
        for axis, value in zip(axes, values, strict=True):
            parameters[axis.name] = value
            given |= axis.formulas(value)
        try:
            elements, cards = _read_circuit(deck, hierarchy, given)
        except NetlistError as error:
            message = f"{error}, at the step {assignments(parameters)}"
            raise NetlistError(message, error.line) from None
        steps.append(Step(parameters, tuple(elements), cards))
    return tuple(steps)


def _has_copies(statement: Statement, scope: Scope) -> bool:
    """Tell whether a passive element stands for several in parallel."""
    own_copies = read_copies(statement.options.get("m", "1"), statement, scope)
    return own_copies * scope.copies != 1


def _read_circuit(
    deck: Deck, hierarchy: Hierarchy, given: Mapping[str, Formula]
) -> tuple[list[Element], Cards]:
    """Read one circuit, in which the formulas that are `given` replace the netlist's own."""
    copied_inductors = set()
    names = Names()
    cards = []
    kinds = netlist_kinds()
    for statement, scope in hierarchy.flatten(given):
        if statement.is_card:
            cards.append((statement, scope))
            continue
        with statement.locating_errors():
            for element in read_device(statement, scope, kinds):
                names.add(element, statement)
                if element._state is CURRENT and _has_copies(statement, scope):
                    copied_inductors.add(key(element.name))
    if not names.elements:
        raise NetlistError(
            f"{deck.path or 'the netlist'} has no elements; they follow the first line, which is "
            "the title"
        )
    names.resolve_references()
    names.warn_of_coupled_copies(copied_inductors)
    commands = Commands(names)
    for statement, scope in cards:
        with statement.locating_errors():
            commands.read(statement, scope)
    return list(names.elements.values()), commands.cards(deck.title)
