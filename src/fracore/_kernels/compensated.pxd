"""Sums of products in twice the working precision.

This is the step of Dot2 in Ogita, Rump and Oishi, "Accurate sum and dot product". It breaks if the
compiler fuses its products and sums, so a kernel that uses it must be in UNFUSED in setup.py.
"""

from fracore._kernels.simd cimport vec

# Cython cannot tell a vector from a double, so C makes the two functions from one text.
cdef extern from * nogil:
    """
    #include "simd.h"
    #define DEFINE_ADD_PRODUCT(name, type, fused) \\
        static inline void name(type a, type b, type* high, type* low) { \\
            type product = a * b; \\
            type total = *high + product; \\
            type part = total - *high; \\
            type sum_error = (*high - (total - part)) + (product - part); \\
            *low += sum_error + fused(a, b, -product); \\
            *high = total; \\
        }
    DEFINE_ADD_PRODUCT(add_product, double, fma)
    DEFINE_ADD_PRODUCT(add_products, vec, vfma)
    """
    # Add a b to high + low, with all rounding errors gathered in low.
    void add_product(double a, double b, double* high, double* low)
    void add_products(vec a, vec b, vec* high, vec* low)
