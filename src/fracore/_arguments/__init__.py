"""Checks of arguments. Each returns a value of known type and shape, or says what is wrong."""
