# What other packages may import. Only what `fracore` itself exports is public.

from fracore.systems._arguments import MOST_STATES as MOST_STATES
from fracore.systems._arguments import Names as Names
from fracore.systems._arguments import as_samples as as_samples
from fracore.systems._arguments import as_start as as_start
from fracore.systems._arguments import as_state_matrix as as_state_matrix
from fracore.systems._arguments import is_linear as is_linear
from fracore.systems._continuous import StateSpace as StateSpace
from fracore.systems._delayed import DelayStateSpace as DelayStateSpace
from fracore.systems._discrete import DiscreteStateSpace as DiscreteStateSpace
from fracore.systems._discrete_arguments import as_state as as_state
from fracore.systems._feedback import new_names as new_names
from fracore.systems._line import TransmissionLine as TransmissionLine
from fracore.systems._plots import axes_for as axes_for
from fracore.systems._plots import finish as finish
from fracore.systems._plots import plot_bode as plot_bode
from fracore.systems._plots import plot_impedance as plot_impedance
from fracore.systems._plots import plot_nyquist as plot_nyquist
from fracore.systems._plots import plot_time as plot_time
from fracore.systems._results import FrequencyResponse as FrequencyResponse
from fracore.systems._results import TimeResponse as TimeResponse
from fracore.systems._roesser import Roesser as Roesser
from fracore.systems._roesser_results import SurfaceResponse as SurfaceResponse
from fracore.systems._transfer import TransferFunction as TransferFunction
from fracore.systems._transfer import as_function as as_function
from fracore.systems._transfer import from_quotient as from_quotient
from fracore.systems._transfer import s as s
