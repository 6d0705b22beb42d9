/* A vector of doubles as wide as the instruction set of this build, for use from simd.pxd.
 *
 * GCC and Clang give such a type the arithmetic operators, with scalars broadcast. Other
 * compilers get a vector of one lane, and FRACORE_ONE_LANE lets these two try that path. */
#ifndef FRACORE_SIMD_H
#define FRACORE_SIMD_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#if !defined(__GNUC__) || defined(FRACORE_ONE_LANE)
#define LANES 1
#elif defined(__AVX512F__)
#define LANES 8
#elif defined(__AVX2__)
#define LANES 4
#else
/* SSE2 on x86-64, and NEON on Arm. */
#define LANES 2
#endif

#if LANES > 1
#define SIMD static inline __attribute__((always_inline))
/* Inline functions of a kernel get their sizes as constants, and keep vectors in registers. */
#undef CYTHON_INLINE
#define CYTHON_INLINE inline __attribute__((always_inline))
typedef double vec __attribute__((vector_size(8 * LANES), aligned(8)));
typedef uint64_t vec_bits __attribute__((vector_size(8 * LANES), aligned(8)));
/* All bits are set in the lanes where a < b, and none in the others. */
#define LESS(a, b) ((vec_bits)((a) < (b)))
/* Not memcpy: for AVX2, GCC may copy in two halves through the stack, which stalls every load. */
typedef double loose_vec __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
#else
#define SIMD static __inline
typedef double loose_vec;
typedef double vec;
typedef uint64_t vec_bits;
#define LESS(a, b) (0 - (vec_bits)((a) < (b)))
#endif

/* The layout of a double. */
#define MANTISSA_BITS 52
#define EXPONENT_BIAS 1023
#define MANTISSA_MASK (UINT64_MAX >> 12)
#define ALL_BUT_SIGN (UINT64_MAX >> 1)

SIMD vec vload(const double *from) { return *(const loose_vec *)from; }
SIMD void vstore(double *to, vec v) { *(loose_vec *)to = v; }
/* Subtracting 0 keeps the sign of -0, which adding would not. */
SIMD vec splat(double x) { vec zero = {0}; return x - zero; }
SIMD vec_bits to_bits(vec v) { vec_bits b; memcpy(&b, &v, sizeof b); return b; }
SIMD vec from_bits(vec_bits b) { vec v; memcpy(&v, &b, sizeof v); return v; }

SIMD vec if_less(vec a, vec b, vec then, vec otherwise) {
    vec_bits mask = LESS(a, b);
    return from_bits((mask & to_bits(then)) | (~mask & to_bits(otherwise)));
}

SIMD vec vabs(vec v) { return from_bits(to_bits(v) & ALL_BUT_SIGN); }

/* a b + c, rounded once. */
SIMD vec vfma(vec a, vec b, vec c) {
#if LANES > 1
    vec result;
    for (int i = 0; i < LANES; i++) result[i] = __builtin_fma(a[i], b[i], c[i]);
    return result;
#else
    return fma(a, b, c);
#endif
}

/* The sum of the lanes, pairwise. */
SIMD double vsum(vec v) {
    double x[LANES];
    vstore(x, v);
#if LANES == 8
    return ((x[0] + x[4]) + (x[2] + x[6])) + ((x[1] + x[5]) + (x[3] + x[7]));
#elif LANES == 4
    return (x[0] + x[2]) + (x[1] + x[3]);
#elif LANES == 2
    return x[0] + x[1];
#else
    return x[0];
#endif
}

/* Start loading from[ahead] into the cache. The address need not be valid. */
#if LANES > 1
SIMD void prefetch(const double *from, ptrdiff_t ahead) {
    __builtin_prefetch((const void *)((uintptr_t)from + 8 * (uintptr_t)ahead), 0, 2);
}
#else
SIMD void prefetch(const double *from, ptrdiff_t ahead) { (void)from, (void)ahead; }
#endif

/* A mode that decays ends up subnormal, which makes x86 a hundred times slower. */
#if defined(__SSE2__) || defined(_M_X64)
#include <xmmintrin.h>
#define FLUSH_TO_ZERO 0x8000
#define DENORMALS_ARE_ZERO 0x0040
SIMD unsigned flush_subnormals(void) {
    unsigned before = _mm_getcsr();
    _mm_setcsr(before | FLUSH_TO_ZERO | DENORMALS_ARE_ZERO);
    return before;
}
SIMD void restore_subnormals(unsigned before) { _mm_setcsr(before); }
#else
SIMD unsigned flush_subnormals(void) { return 0; }
SIMD void restore_subnormals(unsigned before) { (void)before; }
#endif

/* 1.5 * 2^52. Adding it rounds to a whole number, and leaves that number in the low bits. */
#define ROUNDER 6755399441055744.0

SIMD vec vround(vec v) { return (v + ROUNDER) - ROUNDER; }

SIMD vec two_to(vec n) {
    return from_bits((to_bits(n + ROUNDER) + EXPONENT_BIAS) << MANTISSA_BITS);
}

SIMD vec exponent_of(vec v) {
    vec_bits biased = to_bits(v) >> MANTISSA_BITS;
    return from_bits(biased | to_bits(splat(ROUNDER))) - (ROUNDER + EXPONENT_BIAS);
}

SIMD vec mantissa_of(vec v) {
    return from_bits((to_bits(v) & MANTISSA_MASK) | to_bits(splat(1.0)));
}

#endif
