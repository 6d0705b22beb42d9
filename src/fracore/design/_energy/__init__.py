"""The inputs of least energy and of least time."""
