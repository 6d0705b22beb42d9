"""What holds in one copy of a subcircuit, once its ``.if`` cards are decided."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from fracore.circuits._netlist.functions import Function, function_name
from fracore.circuits._netlist.parameters import Formula, Parameters, formulas_in
from fracore.circuits._netlist.statements import Statement
from fracore.circuits._netlist.temperature import SETTING_CARDS, settings_in
from fracore.circuits._spelling import key

CONDITIONAL_CARDS = (".if", ".elseif", ".else", ".endif")
# ngspice takes a lone = in a condition for ==.
_LONE_EQUALS = re.compile(r"(?<![<>!=])=(?!=)")


@dataclass
class Block:
    """The statements that hold, by kind. Of two definitions of one name, the last counts.

    `settings` are the formulas of ``.temp`` and ``.options``. `body` has the elements, the X lines
    and the other cards.
    """

    formulas: dict[str, Formula]
    settings: dict[str, Formula] = field(default_factory=dict)
    functions: dict[str, Function] = field(default_factory=dict)
    models: dict[str, Statement] = field(default_factory=dict)
    body: list[Statement] = field(default_factory=list)

    def add(self, statement: Statement) -> None:
        """File a statement under its kind."""
        keyword = statement.keyword
        if keyword in (".param", ".params", ".func"):
            self._define(statement)
        elif keyword == ".model":
            for name in statement.text.split(maxsplit=2)[1:2]:
                self.models[key(name)] = statement
        else:
            if keyword in SETTING_CARDS:
                self.settings.update(settings_in(statement))
            self.body.append(statement)

    def _define(self, card: Statement) -> None:
        if name := function_name(card):
            self.functions[name] = Function(card)
        elif len(card.words) == 1 and card.options:
            self.formulas.update(formulas_in(card))
        else:
            raise card.error("write .param name=value")

    def parameters(self, given: Mapping[str, Formula], outer: Parameters | None) -> Parameters:
        """Return its parameters, of which those `given` replace its own."""
        return Parameters([given, self.formulas, self.settings], self.functions, outer)


@dataclass
class _Choice:
    """An open ``.if``. It `is_decided` once no later branch can be taken."""

    card: Statement
    is_decided: bool
    is_active: bool = False
    has_else: bool = False


def select(
    statements: list[Statement],
    defaults: Mapping[str, Formula],
    *,
    given: Mapping[str, Formula],
    outer: Parameters | None,
) -> tuple[Block, Parameters]:
    """Return the block and the parameters of one copy of a subcircuit, or of the netlist.

    A condition sees all definitions outside ``.if``, and those of the branches taken before it.
    """
    known = Block(dict(defaults))
    for statement in unconditional(statements):
        known.add(statement)
    if not any(map(_is_conditional_card, statements)):
        return known, known.parameters(given, outer)

    block = Block(dict(defaults))
    choices: list[_Choice] = []
    outcomes: dict[Statement, bool] = {}
    for statement in statements:
        is_active = not choices or choices[-1].is_active
        if not _is_conditional_card(statement):
            if is_active:
                block.add(statement)
            if is_active and choices:
                known.add(statement)
        elif statement.keyword == ".endif":
            choices.pop()
        else:
            if statement.keyword == ".if":
                choices.append(_Choice(statement, is_decided=not is_active))
            choice = choices[-1]
            choice.is_active = not choice.is_decided
            if choice.is_active and statement.keyword != ".else":
                choice.is_active = _holds(statement, known.parameters(given, outer))
                outcomes[statement] = choice.is_active
            choice.is_decided |= choice.is_active

    parameters = block.parameters(given, outer)
    for card, outcome in outcomes.items():
        if _holds(card, parameters) != outcome:
            raise card.error(
                "a later .param changes the outcome of this condition; give that parameter "
                "another name"
            )
    return block, parameters


def unconditional(statements: list[Statement]) -> Iterator[Statement]:
    """Yield the statements outside every ``.if``, and check that the conditional cards nest."""
    choices: list[_Choice] = []
    for statement in statements:
        keyword = statement.keyword
        if keyword not in CONDITIONAL_CARDS:
            if not choices:
                yield statement
        elif keyword == ".if":
            choices.append(_Choice(statement, is_decided=False))
        elif not choices:
            raise statement.error(f"this {keyword} follows no .if; remove it")
        elif keyword == ".endif":
            choices.pop()
        elif choices[-1].has_else:
            raise statement.error(f"this {keyword} follows an .else; add .endif before it")
        elif keyword == ".else":
            if len(statement.tokens) > 1:
                raise statement.error(".else takes no condition; write .elseif (condition)")
            choices[-1].has_else = True
    if choices:
        raise choices[-1].card.error("this condition has no end; add .endif")


def _is_conditional_card(statement: Statement) -> bool:
    return statement.keyword in CONDITIONAL_CARDS


def _holds(card: Statement, parameters: Parameters) -> bool:
    condition = card.text[len(card.keyword) :].strip()
    if not condition:
        raise card.error(f"write {card.keyword} (condition)")
    return parameters.value(_LONE_EQUALS.sub("==", condition).replace("'", ""), card) != 0
