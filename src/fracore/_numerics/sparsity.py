"""What a pattern of zeros allows: a block triangular form, and paths between states."""

import numpy as np

from fracore._arrays import Indices, Mask, without_float_warnings

# Up to this size a dense matrix power is tried first, which spares the import of scipy.sparse.
_SMALL = 32


def _is_small_and_irreducible(pattern: Mask) -> bool:
    """Tell if a small pattern has a full diagonal and is one block."""
    if len(pattern) > _SMALL or not pattern.diagonal().all():
        return False
    paths = np.linalg.matrix_power(pattern.astype(float), len(pattern))
    return bool(paths.all())


def diagonal_blocks(pattern: Mask) -> list[tuple[Indices, Indices]] | None:
    """Return the rows and columns of each diagonal block, or None if the zeros force det = 0.

    This is the Dulmage-Mendelsohn form: a matching of rows to columns, then its strong components.
    Row k of a block meets its column k in an entry that is not zero.
    """
    rows: Indices = np.arange(len(pattern))
    if pattern.all() or _is_small_and_irreducible(pattern):
        return [(rows, rows)] if rows.size else []
    from scipy.sparse import csgraph, csr_array

    if not pattern.diagonal().all():
        rows = csgraph.maximum_bipartite_matching(csr_array(pattern)).astype(np.intp)
        if (rows < 0).any():
            return None
    matched = pattern[rows].reshape(len(rows), len(rows)).astype(float)
    count, labels = csgraph.connected_components(csr_array(matched), connection="strong")
    groups = (np.flatnonzero(labels == label) for label in range(count))
    return [(rows[columns], columns) for columns in groups]


# On Arm, OpenBLAS can raise the flag of a division by zero in a plain product.
@without_float_warnings
def descendants(links: Mask) -> Mask:
    """Mark [i, j] if i is j, or a chain of links leads from state j to state i."""
    reach = links | np.eye(len(links), dtype=bool)
    while True:
        # Each squaring doubles the length of the chains. In floats, BLAS does the product.
        further: Mask = reach.astype(np.float32) @ reach > 0
        if np.array_equal(further, reach):
            return reach
        reach = further
