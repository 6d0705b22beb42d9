"""Packages that import each of their names when it is first used."""

import ast
import importlib
import pkgutil
import sys
from collections.abc import Callable


def lazy_exports(package: str) -> tuple[list[str], Callable[[str], object]]:
    """Return a package's `__all__` and `__getattr__`, so that no program waits for all its names.

    The names are those that the package's ``__init__.pyi`` imports, as type checkers see them.
    """
    stub = ast.parse(pkgutil.get_data(package, "__init__.pyi") or b"")
    modules = {
        alias.name: str(statement.module)
        for statement in stub.body
        if isinstance(statement, ast.ImportFrom)
        for alias in statement.names
    }

    def look_up(name: str) -> object:
        if name not in modules:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        if modules[name] == package:
            return importlib.import_module(f"{package}.{name}")
        value = getattr(importlib.import_module(modules[name]), name)
        setattr(sys.modules[package], name, value)
        return value

    return sorted(modules), look_up
