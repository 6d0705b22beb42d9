"""One row of cells of a two-dimensional model, solved in the Schur bases of its derivatives.

In those bases the unknowns (i, j) of a cell depend only on those with a larger i or a larger j, as
in the method of Bartels and Stewart. So the ones on an antidiagonal, with the same i + j, are
independent, and each takes a lane of a vector.
"""

from libc.string cimport memset
from scipy.linalg.cython_blas cimport dgemm, zgemm

from fracore._kernels.simd cimport LANES, if_less, is_index, splat, vec, vload, vmax, vstore, vsum
from fracore._kernels.simd_complex cimport cvec, pair, swap_lanes, vinverse, vsize, vtimes

cdef enum:
    # A line holds the real parts of up to 18 numbers and then the imaginary ones, each followed
    # by enough zeros that a vector may start at any of them.
    HALF = 26
    LINE = 2 * HALF


cdef inline cvec load(const double* line) noexcept nogil:
    return pair(vload(line), vload(line + HALF))


cdef inline cvec fused_minus_product(cvec a, cvec b, cvec c) noexcept nogil:
    """a - b c, in an order that lets each of the four products fuse with a sum."""
    return pair(a.re - b.re * c.re + b.im * c.im, a.im - b.re * c.im - b.im * c.re)


cdef inline void eliminate(cvec* M, Py_ssize_t n) noexcept nogil:
    """Solve the n x (n + 1) system of each lane, and leave the solution in its last column.

    This is Gaussian elimination with partial pivoting, where each lane has its own pivots.
    """
    cdef Py_ssize_t k, r, c
    cdef vec largest, pivots, size, mask
    cdef cvec factor
    cdef cvec* top
    cdef cvec* row
    for k in range(n):
        top = M + k * (n + 1)
        pivots = splat(k)
        largest = vsize(top[k])
        for r in range(k + 1, n):
            size = vsize(M[r * (n + 1) + k])
            pivots = if_less(largest, size, splat(r), pivots)
            largest = vmax(largest, size)
        for r in range(k + 1, n):
            row = M + r * (n + 1)
            mask = is_index(pivots, r)
            if vsum(mask) > 0:
                for c in range(k, n + 1):
                    swap_lanes(mask, &top[c], &row[c])
        factor = vinverse(top[k])
        for c in range(k + 1, n + 1):
            top[c] = vtimes(top[c], factor)
        for r in range(k + 1, n):
            row = M + r * (n + 1)
            factor = row[k]
            for c in range(k + 1, n + 1):
                row[c] = fused_minus_product(row[c], factor, top[c])
    # Back-substitute. The diagonal has been scaled to 1.
    for k in range(n - 1, 0, -1):
        for r in range(k):
            row = M + r * (n + 1)
            row[n] = fused_minus_product(row[n], row[k], M[k * (n + 1) + n])


cdef inline void fill_bands(const double* T, Py_ssize_t p, double rate, bint backward,
                            double* bands) noexcept nogil:
    """Write ``rate T[i, i + k]`` into line k, at i or `backward` at p - 1 - i."""
    cdef Py_ssize_t i, k, part, place
    for part in range(2):
        for k in range(p):
            for i in range(p - k):
                place = p - 1 - i if backward else i
                bands[k * LINE + part * HALF + place] = rate * T[2 * (i * p + i + k) + part]
        # Spare lanes repeat the system of another unknown, so that they are not singular.
        for i in range(p, HALF):
            bands[part * HALF + i] = bands[part * HALF + p - 1]


cdef inline void solve_cell(
    const double* F, Py_ssize_t n, Py_ssize_t horizontal, const double* bands1, Py_ssize_t p1,
    const double* bands2, Py_ssize_t p2, double* Z, cvec* M,
) noexcept nogil:
    """Back-substitute, with (i, j) of state r at place i in line ``(i + j) n + r`` of Z.

    Along an antidiagonal j falls as i rises, so `bands2` is stored backward. M is work space.
    """
    cdef Py_ssize_t d, i, backward_j, r, c, k
    cdef Py_ssize_t step = n * LINE  # from one antidiagonal to the next
    cdef const double* bands
    cdef double* line
    cdef cvec x, known
    for d in range(p1 + p2 - 2, -1, -1):
        i = max(0, d - p2 + 1)
        while i < min(p1, d + 1):
            # The lanes hold the unknowns from (i, d - i) on. Set up their n equations.
            backward_j = p2 - 1 - (d - i)
            for r in range(n):
                line = Z + d * step + r * LINE + i
                x = load(line)
                if r < horizontal:
                    bands = bands1 + i
                    for k in range(1, p1 - i):
                        known = load(line + k * step + k)
                        x = fused_minus_product(x, load(bands + k * LINE), known)
                else:
                    bands = bands2 + backward_j
                    for k in range(1, min(p2, backward_j + min(LANES, p1 - i))):
                        known = load(line + k * step)
                        x = fused_minus_product(x, load(bands + k * LINE), known)
                for c in range(n):
                    M[r * (n + 1) + c] = pair(splat(-F[r * n + c]), splat(0.0))
                M[r * (n + 1) + r] = pair(vload(bands) - F[r * n + r], vload(bands + HALF))
                M[r * (n + 1) + n] = x
            eliminate(M, n)
            for r in range(n):
                line = Z + d * step + r * LINE + i
                vstore(line, M[r * (n + 1) + n].re)
                vstore(line + HALF, M[r * (n + 1) + n].im)
            i += LANES


cdef inline void skew(double* Y, double* Z, Py_ssize_t n, Py_ssize_t p1, Py_ssize_t p2,
                      bint back) noexcept nogil:
    """Copy a complex (p2, n, p1) cell Y into the lines of Z, by antidiagonals, or `back`."""
    cdef Py_ssize_t i, line
    cdef double* z
    for line in range(p2 * n):
        for i in range(p1):
            z = Z + (line + i * n) * LINE + i
            if back:
                Y[0], Y[1] = z[0], z[HALF]
            else:
                z[0], z[HALF] = Y[0], Y[1]
            Y += 2


def work_size(Py_ssize_t n, Py_ssize_t p1, Py_ssize_t p2) -> int:
    """Return the length of the work space of `solve_row`."""
    return (n + 1) * ((p1 + p2) * LINE + 2 * n * LANES) + 2 * n * p1 * p2


def solve_row(
    const double[:, ::1] F,
    Py_ssize_t horizontal,
    double rate,
    const double[:, ::1] T1,
    const double[:, ::1] T2,
    const double[:, ::1] Q2,
    const double[::1] rates,
    const double[:, ::1] D2,
    double[:, ::1] X,
    double[::1] work,
    Py_ssize_t start,
    Py_ssize_t stop,
) -> None:
    """Solve ``[rate T1 xh; D2 xv] - F x = X`` in place, for the cells start <= J < stop.

    xh is the first `horizontal` of the n states, and xv the others. T1, T2, Q2 and X are complex,
    viewed as real. X is (cells * p2, n * p1): D2 acts on its rows, and the upper triangular T1 on
    the p1 entries of each state. D2 is block lower triangular, with diagonal blocks
    ``rates[J] Q2 T2 Q2^H``. Neither p1 nor p2 is above 18.
    """
    cdef Py_ssize_t n = F.shape[0], p1 = T1.shape[0], cell
    cdef int p2 = T2.shape[0], total = D2.shape[0], past
    cdef int width = n * p1  # the complex numbers in a row of X
    cdef int stride = 2 * width, vertical = 2 * (n - horizontal) * p1  # its doubles, and xv's
    cdef double minus = -1.0, plus = 1.0
    cdef double complex one = 1.0, zero = 0.0
    cdef double complex* Q = <double complex*>&Q2[0, 0]
    cdef double complex* block
    # The work space holds the equations of a vector, the bands, and the cell in two layouts.
    cdef double* M = &work[0]
    cdef double* bands1 = M + 2 * n * (n + 1) * LANES
    cdef double* bands2 = bands1 + p1 * LINE
    cdef double* Z = bands2 + p2 * LINE
    cdef double* Y = Z + (p1 + p2) * n * LINE
    with nogil:
        memset(bands1, 0, (Y - bands1) * sizeof(double))
        fill_bands(&T1[0, 0], p1, rate, backward=False, bands=bands1)
        for cell in range(start, stop):
            past = cell * p2
            block = <double complex*>&X[past, 0]
            # BLAS sees each matrix transposed. Subtract what earlier cells give through D2.
            if past > 0 and vertical > 0:
                dgemm("N", "N", &vertical, &p2, &past, &minus, &X[0, stride - vertical], &stride,
                      <double*>&D2[past, 0], &total, &plus, &X[past, stride - vertical], &stride)
            # Y = Q2^H block.
            zgemm("N", "C", &width, &p2, &p2, &one, block, &width, Q, &p2, &zero,
                  <double complex*>Y, &width)
            fill_bands(&T2[0, 0], p2, rates[cell], backward=True, bands=bands2)
            skew(Y, Z, n, p1, p2, back=False)
            solve_cell(&F[0, 0], n, horizontal, bands1, p1, bands2, p2, Z, <cvec*>M)
            skew(Y, Z, n, p1, p2, back=True)
            # block = Q2 Y.
            zgemm("N", "N", &width, &p2, &p2, &one, <double complex*>Y, &width, Q, &p2, &zero,
                  block, &width)
