"""Sums of products in twice the working precision. A kernel that uses them must not be fused."""

from fracore._kernels.simd cimport vec

# Cython cannot tell a vector from a double, so C makes the two functions from one text.
cdef extern from * nogil:
    """
    #include "simd.h"
    #define DEFINE_ADD_PRODUCT(name, type, fused) \\
        static inline void name(type a, type b, type* high, type* low) { \\
            type product = a * b, total = *high + product, part = total - *high; \\
            *low += ((*high - (total - part)) + (product - part)) + fused(a, b, -product); \\
            *high = total; \\
        }
    DEFINE_ADD_PRODUCT(add_product, double, fma)
    DEFINE_ADD_PRODUCT(add_products, vec, vfma)
    """
    # Add a b to high + low, with all rounding errors gathered in low.
    void add_product(double a, double b, double* high, double* low)
    void add_products(vec a, vec b, vec* high, vec* low)
