"""Inversion of Laplace transforms, and their convolution with held inputs.

Everything here depends on F(s) through the protocol in `transform` alone. `expansion` turns F into
a sum of exponentials and checks it. `inversion` evaluates that sum, and `convolution` and `stream`
filter an input through it. docs/method.md describes the method.
"""
