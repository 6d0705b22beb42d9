"""Coefficients of the Grünwald-Letnikov difference, and running sums."""

from libc.math cimport fabs

from fracore._kernels.simd cimport LANES, splat, vec, vload, vstore

cdef enum:
    # From j = NEAR_ONE (abs(1 + order) + 2) on, the ratio of two coefficients is within 1/16 of 1.
    NEAR_ONE = 16


cdef void fill_polynomials(double rise, double* Q, double* P) noexcept nogil:
    """Write c_j / c_(j-LANES) as 1 - rise Q(x) / P(x), lowest power first.

    x is the mean of the LANES indices up to j. The ratio is the product of (i - rise) / i over
    those indices i, and is built up one factor at a time so that nothing cancels. P is their
    product, which has only every other power of x.
    """
    cdef Py_ssize_t lane, k
    cdef double offset
    for k in range(LANES + 1):
        Q[k] = P[k] = 0.0
    P[0] = 1.0
    for lane in range(LANES):
        offset = lane - 0.5 * (LANES - 1)
        for k in range(lane + 1, -1, -1):
            Q[k] = (Q[k - 1] if k else 0.0) + (offset - rise) * Q[k] + P[k]
            P[k] = (P[k - 1] if k else 0.0) + offset * P[k]


cdef inline vec alternate_terms(const double* coefficients, int degree, vec x) noexcept nogil:
    """Sum the terms of a polynomial whose powers are degree, degree - 2, and so on."""
    if degree < 0:
        return splat(0.0)
    cdef vec total = splat(coefficients[degree]), square = x * x
    cdef int k
    for k in range(degree - 2, -1, -2):
        total = total * square + coefficients[k]
    return total * x if degree % 2 else total


cdef void fill_tail(double rise, double* out, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
    """Write out[start:stop], each coefficient from the one that is LANES places before it.

    The ratios are near 1 and would all round the same way. So each is kept as 1 + change, and the
    coefficient as high + low.
    """
    cdef double Q[LANES + 1]
    cdef double P[LANES + 1]
    cdef double lanes[LANES]
    cdef Py_ssize_t j = start, i
    cdef vec high = vload(out + start - LANES), low = splat(0.0), x, numerator, change, step, total
    fill_polynomials(rise, Q, P)
    for i in range(LANES):
        Q[i] *= -rise
        lanes[i] = (start + i) - 0.5 * (LANES - 1)
    x = vload(lanes)
    while True:
        # Two short chains of operations overlap better in the processor than one long one.
        numerator = alternate_terms(Q, LANES - 1, x) + alternate_terms(Q, LANES - 2, x)
        change = numerator / alternate_terms(P, LANES, x)
        step = high * change
        total = high + step
        low = low * (1.0 + change) + (step - (total - high))
        high = total
        if j + LANES > stop:
            break
        vstore(out + j, high + low)
        x += <double>LANES
        j += LANES
    vstore(lanes, high + low)
    for i in range(stop - j):
        out[j + i] = lanes[i]


def fill_coefficients(double order, double[::1] out, Py_ssize_t start, Py_ssize_t stop) -> None:
    """Write c_j = (-1)^j binom(order, j) into out[start:stop], going on from out[:start].

    The recurrence is c_j = c_(j-1) (1 - (1 + order) / j).
    """
    cdef Py_ssize_t j = start
    cdef double rise = 1.0 + order, last = out[start - 1]
    with nogil:
        # In this order of operations, whole orders give exact integers. Adding 0 turns -0 into 0.
        while j < stop and j < NEAR_ONE * (fabs(rise) + 2.0):
            last = last * ((j - 1) - order) / j + 0.0
            out[j] = last
            j += 1
        if j < stop:
            fill_tail(rise, &out[0], j, stop)


def accumulate(double[:, :] rows, double[:, ::1] carried) -> None:
    """Replace each row by its running sum, in twice the working precision (Knuth's two-sum).

    carried[r] holds the sum so far as a high and a low part, and is updated.
    """
    cdef Py_ssize_t r, k
    cdef double high, low, total, part
    with nogil:
        for r in range(rows.shape[0]):
            high, low = carried[r, 0], carried[r, 1]
            for k in range(rows.shape[1]):
                total = high + rows[r, k]
                part = total - high
                low += (high - (total - part)) + (rows[r, k] - part)
                high = total
                rows[r, k] = high + low
            carried[r, 0], carried[r, 1] = high, low
