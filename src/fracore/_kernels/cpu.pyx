"""What the processor and its operating system can run."""

cdef extern from *:
    """
    /* Not __builtin_cpu_supports, whose table is in a runtime library that zig does not link. */
    #if defined(__x86_64__) && defined(__GNUC__)
    #include <cpuid.h>
    /* The registers that the operating system saves when it switches tasks, as bits of XCR0. */
    #define SAVES_YMM 0x06u
    #define SAVES_ZMM 0xE6u
    #define ALL_OF(bits, word) (((word) & (bits)) == (bits))

    static int has(unsigned features, unsigned registers) {
        unsigned a, b, c, d;
        if (!__get_cpuid(1, &a, &b, &c, &d)) return 0;
        if (!ALL_OF(bit_OSXSAVE | bit_AVX | bit_FMA, c)) return 0;
        __asm__ volatile("xgetbv" : "=a"(a), "=d"(d) : "c"(0));
        if (!ALL_OF(registers, a)) return 0;
        return __get_cpuid_count(7, 0, &a, &b, &c, &d) && ALL_OF(features, b);
    }
    #define HAS_AVX2 has(bit_AVX2, SAVES_YMM)
    #define HAS_AVX512 has(bit_AVX2 | bit_AVX512F | bit_AVX512DQ | bit_AVX512VL, SAVES_ZMM)
    #else
    #define HAS_AVX2 0
    #define HAS_AVX512 0
    #endif
    """
    bint HAS_AVX2
    bint HAS_AVX512


def supported():
    """Return the names of the instruction sets that run here, slowest first."""
    runs = {"portable": True, "avx2": HAS_AVX2, "avx512": HAS_AVX512}
    return [name for name in runs if runs[name]]
