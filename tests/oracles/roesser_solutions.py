"""Responses of Roesser models by their double series in high precision, independent of fracore."""

import mpmath as mp
import numpy as np


def double_series(A, horizontal, order, terms, t1, t2, counts=(60, 60), digits=40):
    """Return the (n, N1, N2) solution of ``x = Σ c t1^a t2^b / (Γ(a+1) Γ(b+1)) + I (A x)``.

    `terms` lists (c, a, b), and I is the integral that belongs to each state. The coefficients
    are integers, scaled by a power of two, which is far quicker than mpmath's numbers.
    """
    bits, n = int(3.4 * digits), len(A)
    with mp.workdps(digits):

        def whole(values):
            return np.vectorize(lambda x: int(mp.ldexp(mp.mpf(x), bits)), [object])(values)

        def powers(t, start, step, count):
            """Return the largest of each power, and the powers relative to it."""
            exponents = [mp.mpf(start) + k * mp.mpf(step) for k in range(count)]
            top = [mp.mpf(max(t)) ** e * mp.rgamma(e + 1) for e in exponents]
            ratios = [[(mp.mpf(x) / max(t)) ** e for e in exponents] for x in t]
            return top, whole(np.array(ratios, object))

        A, total = whole(np.array(A, float)), np.zeros((n, len(t1), len(t2)), object)
        for c, a, b in terms:
            top1, first = powers(list(map(float, t1)), a, order[0], counts[0])
            top2, second = powers(list(map(float, t2)), b, order[1], counts[1])
            rise1, rise2 = (
                whole(np.array(top[1:], object) / np.array(top[:-1], object))
                for top in (top1, top2)
            )
            T = np.zeros((*counts, n), object)
            T[0, 0] = whole(np.array(c, float).astype(object) * (top1[0] * top2[0]))
            for k in range(sum(counts) - 2):
                i = np.arange(max(0, k - counts[1] + 1), min(k + 1, counts[0]))
                j = k - i
                change, right, up = T[i, j] @ A.T, i + 1 < counts[0], j + 1 < counts[1]
                step = change[right, :horizontal] * rise1[i[right], None]
                T[i[right] + 1, j[right], :horizontal] = step >> 2 * bits
                step = change[up, horizontal:] * rise2[j[up], None]
                T[i[up], j[up] + 1, horizontal:] = step >> 2 * bits
            assert max(np.abs(T[-3:]).max(), np.abs(T[:, -3:]).max()) < 2 ** (bits - 48)
            total += np.array([first @ T[:, :, k] @ second.T for k in range(n)])
        return (total / 2 ** (3 * bits)).astype(float)


def input_terms(b, horizontal, order, a=0, c=0):
    """Return the `terms` of the input ``b t1^a t2^c / (Γ(a+1) Γ(c+1))``."""
    first = np.arange(len(b)) < horizontal
    with mp.workdps(400):
        return [(b * first, mp.mpf(a) + order[0], c), (b * ~first, a, mp.mpf(c) + order[1])]
