"""From a netlist to a flat list of elements and its cards."""

import os
from pathlib import Path

from fracore._errors import NetlistError
from fracore.circuits._cards import Cards
from fracore.circuits._elements.base import Element
from fracore.circuits._elements.catalogue import netlist_kinds
from fracore.circuits._netlist.commands import Commands
from fracore.circuits._netlist.deck import Deck, read_file
from fracore.circuits._netlist.devices import read_device
from fracore.circuits._netlist.names import Names
from fracore.circuits._netlist.subcircuits import flatten


def read_netlist(text: str, path: Path | None = None) -> tuple[list[Element], Cards]:
    """Read a netlist, or raise `NetlistError`.

    `path` names it in messages. Included files are sought beside it, or else in the working folder.
    """
    if not isinstance(text, str):
        raise TypeError(f"a netlist must be a string, got {type(text).__name__}")
    return _read(Deck(text, path))


def read_netlist_file(path: str | os.PathLike[str]) -> tuple[list[Element], Cards]:
    """Read a netlist from a file. One that cannot be opened raises `OSError`."""
    elements, cards, _ = read_netlist_and_files(Path(path))
    return elements, cards


def read_netlist_and_files(path: Path) -> tuple[list[Element], Cards, list[Path]]:
    """Read a netlist from a file, and also list that file and those that it includes."""
    deck = Deck(read_file(path), path)
    elements, cards = _read(deck)
    return elements, cards, [path, *deck.files]


def _read(deck: Deck) -> tuple[list[Element], Cards]:
    names = Names()
    cards = []
    kinds = netlist_kinds()
    for statement, scope in flatten(deck.statements, kinds):
        if statement.is_card:
            cards.append((statement, scope))
            continue
        with statement.locating_errors():
            for element in read_device(statement, scope, kinds):
                names.add(element, statement)
    if not names.elements:
        raise NetlistError(
            f"{deck.path or 'the netlist'} has no elements; they follow the first line, which is "
            "the title"
        )
    names.resolve_references()
    commands = Commands(names)
    for statement, scope in cards:
        with statement.locating_errors():
            commands.read(statement, scope)
    return list(names.elements.values()), commands.cards(deck.title)
