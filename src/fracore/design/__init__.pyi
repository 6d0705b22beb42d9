# What other packages may import. Only what `fracore` itself exports is public.

from fracore.design._approximation.order_one import approximate as approximate
from fracore.design._energy.minimum_energy import minimum_energy_control as minimum_energy_control
from fracore.design._energy.minimum_time import minimum_time as minimum_time
from fracore.design._feedback.assign import assign_feedback as assign_feedback
from fracore.design._feedback.metzler import metzler_feedback as metzler_feedback
from fracore.design._feedback.nilpotent import nilpotent_feedback as nilpotent_feedback
from fracore.design._feedback.zeroing import zeroing_feedback as zeroing_feedback
from fracore.design._realization.positive import positive_realization as positive_realization
