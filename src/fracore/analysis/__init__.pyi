# What other packages may import. Only what `fracore` itself exports is public.

from fracore.analysis._completeness.pointwise import degenerate_directions as degenerate_directions
from fracore.analysis._completeness.pointwise import is_pointwise_complete as is_pointwise_complete
from fracore.analysis._decay import kept_sum as kept_sum
from fracore.analysis._explicit import explicit as explicit
from fracore.analysis._influence import Continuous as Continuous
from fracore.analysis._influence import as_end as as_end
from fracore.analysis._influence import as_initial as as_initial
from fracore.analysis._influence import as_steps as as_steps
from fracore.analysis._influence import as_weight as as_weight
from fracore.analysis._influence import discrete_free_states as discrete_free_states
from fracore.analysis._influence import free_curve as free_curve
from fracore.analysis._influence import free_states as free_states
from fracore.analysis._influence import held_columns as held_columns
from fracore.analysis._influence import impulse_curve as impulse_curve
from fracore.analysis._influence import is_caputo as is_caputo
from fracore.analysis._influence import pulse_states as pulse_states
from fracore.analysis._influence import steep_cause as steep_cause
from fracore.analysis._influence import step_columns as step_columns
from fracore.analysis._influence import undelayed as undelayed
from fracore.analysis._positivity.external import is_externally_positive as is_externally_positive
from fracore.analysis._positivity.internal import is_positive as is_positive
from fracore.analysis._reachability.decompositions import (
    observable_decomposition as observable_decomposition,
)
from fracore.analysis._reachability.decompositions import (
    reachable_decomposition as reachable_decomposition,
)
from fracore.analysis._reachability.decoupling import decoupling_zeros as decoupling_zeros
from fracore.analysis._reachability.gramians import observability_gramian as observability_gramian
from fracore.analysis._reachability.gramians import reachability_gramian as reachability_gramian
from fracore.analysis._reachability.reconstruction import (
    reconstruct_initial_state as reconstruct_initial_state,
)
from fracore.analysis._reachability.subspaces import reachable_basis as reachable_basis
from fracore.analysis._reachability.verdicts import is_constructible as is_constructible
from fracore.analysis._reachability.verdicts import is_observable as is_observable
from fracore.analysis._reachability.verdicts import is_reachable as is_reachable
from fracore.analysis._stability.asymptotic import is_stable as is_stable
from fracore.analysis._subjects import Realizable as Realizable
from fracore.analysis._subjects import Subject as Subject
from fracore.analysis._subjects import System as System
from fracore.analysis._subjects import as_system as as_system
from fracore.analysis._subjects import is_singular as is_singular
from fracore.analysis._subjects import overshooting as overshooting
from fracore.analysis._subjects import stacks as stacks
from fracore.analysis._subjects import without_idle_delays as without_idle_delays
