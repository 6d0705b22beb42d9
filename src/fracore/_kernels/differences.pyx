"""Coefficients of the Grünwald-Letnikov difference, and running sums."""

from libc.math cimport fabs

cdef enum:
    RUN = 16


def fill_coefficients(double order, double[::1] out, Py_ssize_t start, Py_ssize_t stop) -> None:
    """Write (-1)^j binom(order, j) into out[start:stop], going on from out[start - 1]."""
    cdef Py_ssize_t j = start, i, end
    cdef double rise = 1.0 + order, high = out[start - 1], low = 0.0, change, step = 0.0, ratio
    with nogil:
        while j < stop and j < RUN * (fabs(rise) + 2.0):
            high = high * ((j - 1) - order) / j + 0.0
            out[j] = high
            j += 1
        # Later factors are near 1 and would all round the same way. So a run of them is kept as
        # its distance from 1, and the product as a sum of two numbers.
        while j < stop:
            end, change = min(j + RUN, stop), 0.0
            for i in range(j, end):
                ratio = rise / i
                change = change * (1.0 - ratio) - ratio
                step = low + high * change
                out[i] = high + step
            low = (step - (out[end - 1] - high)) + low * change
            high, j = out[end - 1], end


def accumulate(double[:, :] rows, double[:, ::1] carried) -> None:
    """Replace each row by its running sum, which goes on from the two parts in `carried`."""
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
