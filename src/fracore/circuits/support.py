"""What the command line needs beyond the public names. None of it is public."""

from fracore.circuits._analyses.responses import AcResponse as AcResponse
from fracore.circuits._cards import AcCard as AcCard
from fracore.circuits._fit import FitResult as FitResult
from fracore.circuits._netlist import read_netlist_and_files as read_netlist_and_files
from fracore.circuits._network import listed as listed
