"""Analysis and design know a system only through its dynamics, and never ask for its class."""

import ast
from pathlib import Path

import pytest

import fracore as fc
from fracore import systems
from fracore._models.dynamics import Dynamics
from fracore._models.roesser.dynamics import RoesserDynamics

PACKAGE = Path(fc.__file__).parent
SOURCES = [path for name in ("analysis", "design") for path in (PACKAGE / name).rglob("*.py")]
# These can tell a class by its name or by its attributes, whatever they are applied to.
REFLECTION = {"type", "hasattr", "getattr"}


def family_of(base):
    return {base.__name__}.union(*map(family_of, base.__subclasses__()))


def class_names():
    """Return the names of the classes of systems and dynamics, and of their unions."""
    for name in systems.__all__:
        getattr(systems, name)
    linear = next(base for base in fc.StateSpace.__mro__ if base.__name__ == "LinearSystem")
    others = {"Circuit", RoesserDynamics.__name__}
    return {*systems.__all__, *family_of(linear), *family_of(Dynamics), *others}


def class_tests(source):
    """Return the lines that test the class of a system or of its dynamics."""
    nodes, names = list(ast.walk(ast.parse(source))), class_names()

    def mentions_one(tree):
        words = (getattr(node, "id", getattr(node, "attr", None)) for node in ast.walk(tree))
        return not names.isdisjoint(words)

    def is_class_test(node):
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
            by_class = node.func.id in ("isinstance", "issubclass") and mentions_one(node.args[1])
            return by_class or node.func.id in REFLECTION
        if isinstance(node, ast.MatchClass):
            return mentions_one(node.cls)
        return isinstance(node, ast.Attribute) and node.attr == "__class__"

    # Aliases and subclasses count as the classes that they stand for.
    for node in nodes:
        if isinstance(node, ast.alias) and node.name in names:
            names.add(node.asname or node.name)
        elif isinstance(node, ast.ClassDef) and any(map(mentions_one, node.bases)):
            names.add(node.name)
    for node in ast.parse(source).body:
        if isinstance(node, ast.Assign) and mentions_one(node.value):
            names.update(target.id for target in node.targets if isinstance(target, ast.Name))
    return [node.lineno for node in nodes if is_class_test(node)]


def test_analysis_and_design_test_no_class_of_a_system():
    assert SOURCES
    found = {str(path): class_tests(path.read_text(encoding="utf-8")) for path in SOURCES}
    assert {path: lines for path, lines in found.items() if lines} == {}


@pytest.mark.parametrize(
    "source",
    [
        "isinstance(x, StateSpace)",
        "isinstance(x, int | fc.Circuit)",
        "issubclass(kind, (float, DiscreteDynamics))",
        "isinstance(dynamics, ContinuousTime)",
        "from fracore.systems import Roesser as R\nisinstance(x, R)",
        "Either = StateSpace | TransferFunction\nisinstance(x, Either)",
        "type(x) is DelayStateSpace",
        "x.__class__.__name__ == 'Roesser'",
        "hasattr(x, 'dt')",
        "match x:\n    case DiscreteStateSpace():\n        pass",
    ],
)
def test_each_way_to_test_a_class_is_noticed(source):
    assert len(class_tests(source)) == 1


def test_other_classes_may_be_tested():
    assert class_tests("isinstance(form, Verdict) or isinstance(t, int | np.integer)") == []
