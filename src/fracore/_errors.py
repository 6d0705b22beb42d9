"""The exceptions and the warning of fracore."""

import os
import sys
import warnings

_OWN_MARK = "_from_fracore"


class FracoreError(Exception):
    """Base of the errors that fracore defines.

    Plain bad arguments raise `ValueError` or `TypeError` instead.

    Examples
    --------
    >>> issubclass(fc.AccuracyError, fc.FracoreError)
    True
    """


class AccuracyError(FracoreError, ArithmeticError):
    """A result failed its own check so badly that it is not returned.

    Examples
    --------
    >>> issubclass(fc.AccuracyError, ArithmeticError)
    True
    """


class DivergenceError(FracoreError, OverflowError):
    """A result is infinite, or too large for double precision.

    Examples
    --------
    >>> try:
    ...     fc.StateSpace(1.0, 1.0, order=0.5).step_response([1.0, 1000.0])
    ... except fc.DivergenceError:
    ...     print("overflow")
    overflow
    """


class InfeasibleError(FracoreError, ValueError):
    """A design problem has no solution, or none was found. The message says which, and why.

    Attributes
    ----------
    proven : bool
        True if none exists, and false if the search only failed to find one.

    Examples
    --------
    >>> fc.InfeasibleError("no gain was found", proven=False).proven
    False
    """

    def __init__(self, message: str, proven: bool = True) -> None:
        super().__init__(message)
        self.proven = proven


class NetlistError(FracoreError, ValueError):
    """A netlist cannot be read, or describes a circuit that fracore cannot solve.

    Attributes
    ----------
    line : int or None
        The number of the line at fault, counted from 1, or None if no one line is.

    Examples
    --------
    >>> fc.NetlistError("line 3: R1 has no value", line=3).line
    3
    """

    def __init__(self, message: str, line: int | None = None) -> None:
        super().__init__(message)
        self.line = line


class IllPosedError(ValueError):
    """Algebraic equations, of a loop or of an initial state, have no unique solution."""


class IrregularPencilError(FracoreError, ValueError):
    """``det(E diag(s^order) - A)`` is zero for every s, so there is no unique solution.

    Examples
    --------
    >>> try:
    ...     fc.linalg.weierstrass([[1, 0], [0, 0]], [[1, 0], [1, 0]])
    ... except fc.IrregularPencilError:
    ...     print("nothing determines the second state")
    nothing determines the second state
    """


class UnsupportedError(ValueError):
    """A valid question that no method here can answer. Users know it only as a `ValueError`."""


class AccuracyWarning(RuntimeWarning):
    """A result may miss its documented accuracy.

    Examples
    --------
    To treat it as an error:

    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", fc.AccuracyWarning)
    ...     response = fc.StateSpace(-1.0, 1.0, order=0.5).step_response()
    """


def missing_extra(feature: str, package: str, extra: str, name: str) -> ImportError:
    """Return the error for an optional package, which pip knows by `name`."""
    return ImportError(
        f'{feature} needs {package}: install fracore with its "{extra}" extra, '
        f"or run pip install {name}"
    )


def warn_accuracy(message: str) -> None:
    """Issue an `AccuracyWarning`."""
    warn(message, AccuracyWarning)


def warn_dirac() -> None:
    """Say that a response is more than the values it returns."""
    warn("this response contains Dirac impulses, which are left out")


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Issue a warning that points at the first caller outside fracore."""
    inside = os.path.dirname(__file__) + os.sep
    frame = sys._getframe()
    level = 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(inside):
        frame = frame.f_back
        level += 1
    warning = category(message)
    vars(warning)[_OWN_MARK] = True
    warnings.warn(warning, stacklevel=level)


def is_own_warning(warning: Warning | str) -> bool:
    """Tell whether a warning comes from `warn`. Neither its class nor its file would say."""
    return hasattr(warning, _OWN_MARK)
