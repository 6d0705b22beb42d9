"""Coefficients of the Grünwald-Letnikov difference, and running sums."""

from libc.math cimport fabs

cdef enum:
    # From j = NEAR_ONE (abs(1 + order) + 2) on, the ratio of two coefficients is within 1/16 of 1.
    NEAR_ONE = 16
    RUN = 16  # ratios that are multiplied together before they are applied


def fill_coefficients(double order, double[::1] out, Py_ssize_t start, Py_ssize_t stop) -> None:
    """Write c_j = (-1)^j binom(order, j) into out[start:stop], going on from out[start - 1].

    The recurrence is c_j = c_(j-1) (1 - (1 + order) / j).
    """
    cdef Py_ssize_t j = start, i, end
    cdef double rise = 1.0 + order
    cdef double high = out[start - 1], low = 0.0
    cdef double change, decrement, step = 0.0
    with nogil:
        # In this order of operations, whole orders give exact integers. Adding 0 turns -0 into 0.
        while j < stop and j < NEAR_ONE * (fabs(rise) + 2.0):
            high = high * ((j - 1) - order) / j + 0.0
            out[j] = high
            j += 1
        # Later ratios are near 1 and would all round the same way. So the product of a run of them
        # is kept as 1 + change, and the coefficient before the run as high + low.
        while j < stop:
            end = min(j + RUN, stop)
            change = 0.0
            for i in range(j, end):
                decrement = rise / i
                change = change * (1.0 - decrement) - decrement
                step = low + high * change
                out[i] = high + step
            low = (step - (out[end - 1] - high)) + low * change
            high = out[end - 1]
            j = end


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
