"""What each reader must do with any text, and the seeds and words from which texts are made."""

import re
import warnings
from contextlib import suppress

import numpy as np

from fracore import NetlistError
from fracore.circuits._cards import Cards
from fracore.circuits._expression import read_expression
from fracore.circuits._netlist import read_netlist, write_netlist
from fracore.io.rows import TableError
from fracore.io.tables import Table

NETLIST = """Stage at 25 °C
.param r=4k7 gain={r>1k ? sqrt(2)**2 : 1}
.subckt arc a b params: c=1µ
R1 a n 'r/2' ; half
CPE1 n b {c} 0.8 ic=1 Rser=2
.ends
V1 in 0 DC 1 AC 1 PULSE(0 1 1m)
I1 0 out PWL(0 0
+ 1 1) r=0
I2 0 out SIN(0 1 50)
X1 in out arc c=2n m=2
L1 out 0 1m
L2 X§U2 0 1m
K1 L1 L2 0.5
E1 e 0 in out {gain}
F1 e 0 V1 2
.ic V(out)=1
.tran 1m 1 uic
.ac dec 10 1 1k
.print ac vdb(out) I(V1)
.end
"""
NETLIST_WORDS = [
    *(".subckt", ".ends", ".param", ".global", ".ic", ".tran", ".ac", ".op", ".save", ".title"),
    *(".control", ".endc", ".end", "\nR2 ", "\nX2 ", "\nH1 ", "\nG1 ", "\n+", "EXP", "td=", "m="),
    *("order=", "Rpar=", "gnd", "all", "1e308", "1e-320", "25F", "**", "if(", *"{}()'\"=-0;$*"),
]
EXPRESSION = "L0-R_0-p(R1-W1,CPE1,(C2))-Zarc1"
EXPRESSION_WORDS = ["p(", "R2", "CPE_3", "Wo1", "Zarc", *"()-_1"]
TABLE = 'Cell 7\n\ntime;"current";note\n[s];[A];\n0;-1,5;rest\n0,5;2e-3;\n1;1,234;"a;b"\n'
TABLE_WORDS = ["1", "2.5", "1,234", "1e999", "nan", "time", "# ", "\r", "\xa0", *';\t|"−_d']


def netlist(text):
    """A netlist is refused with a true line number, or else survives being written."""
    # Random text must not open files.
    text = re.sub(r"(?i)\.inc", ".", text.replace("\ufeff", ""))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        try:
            result = read_netlist(text)
        except NetlistError as error:
            line, message = error.line, str(error)
        else:
            assert read_netlist(write_netlist(*result)) == result
            return
    assert line is None or 1 <= line <= len(text.splitlines())
    assert message.isprintable()


def expression(text):
    """An expression is refused, or else makes a circuit that a netlist can hold."""
    try:
        elements, left = read_expression(text)
    except NetlistError:
        return
    assert left <= {name for element in elements for name in element._values()}
    parts = [part for element in elements for part in element._parts()]
    assert read_netlist(write_netlist(elements, Cards()))[0] == parts


def table(text):
    """A column is refused, or else has a finite number for each row."""
    try:
        found = Table(text)
    except TableError:
        return
    for index in range(min(found.width, 8)):
        found.unit(index)
        with suppress(TableError):
            assert np.isfinite(found.numbers(index)).sum() == len(found) > 0
            assert (np.sort(found.times(index)) == found.numbers(index)).all()
    with suppress(TableError):
        assert 0 <= found.find("time") < found.width
