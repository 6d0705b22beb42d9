"""Plain NumPy versions of the main routines, to read and to check against."""
