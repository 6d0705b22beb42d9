# What other packages may import. Only what `fracore` itself exports is public.

from fracore.analysis._completeness.pointwise import degenerate_directions as degenerate_directions
from fracore.analysis._completeness.pointwise import is_pointwise_complete as is_pointwise_complete
from fracore.analysis._positivity.external import is_externally_positive as is_externally_positive
from fracore.analysis._positivity.internal import is_positive as is_positive
from fracore.analysis._reachability.basis import reachable_basis as reachable_basis
from fracore.analysis._reachability.decompositions import (
    observable_decomposition as observable_decomposition,
)
from fracore.analysis._reachability.decompositions import (
    reachable_decomposition as reachable_decomposition,
)
from fracore.analysis._reachability.decoupling import decoupling_zeros as decoupling_zeros
from fracore.analysis._reachability.gramians import observability_gramian as observability_gramian
from fracore.analysis._reachability.gramians import reachability_gramian as reachability_gramian
from fracore.analysis._reachability.matrices import observability_matrix as observability_matrix
from fracore.analysis._reachability.matrices import reachability_matrix as reachability_matrix
from fracore.analysis._reachability.reconstruction import (
    reconstruct_initial_state as reconstruct_initial_state,
)
from fracore.analysis._reachability.verdicts import is_constructible as is_constructible
from fracore.analysis._reachability.verdicts import is_observable as is_observable
from fracore.analysis._reachability.verdicts import is_reachable as is_reachable
from fracore.analysis._stability.asymptotic import is_stable as is_stable
