"""The `Circuit` class, whose methods are grouped by job in its base classes."""
