"""Gaussian elimination that knows which entries are zero, by three different means.

- `dense` works in doubles, and measures the rounding noise of each entry.
- `sparse` works in so many digits that a zero is unmistakable.
- `modular` works on integers modulo primes, and so finds determinants with no rounding at all.
"""
