"""Reading and writing of SPICE netlists. docs/netlists.md describes the dialect."""

from fracore.circuits._netlist.probes import ANALYSES
from fracore.circuits._netlist.reader import read_netlist, read_netlist_and_files, read_netlist_file
from fracore.circuits._netlist.writer import write_netlist, write_subcircuit

__all__ = [
    "ANALYSES",
    "read_netlist",
    "read_netlist_and_files",
    "read_netlist_file",
    "write_netlist",
    "write_subcircuit",
]
