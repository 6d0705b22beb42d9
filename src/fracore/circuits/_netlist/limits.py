"""How large a netlist may be. docs/netlists.md states these limits."""

# The size of a netlist together with all the files that it includes.
MOST_BYTES = 64 * 2**20
MOST_LINES = 2_000_000
MOST_FILES = 1000
# The number of elements and cards, both before and after subcircuits are expanded.
MOST_STATEMENTS = 100_000
# The number of characters that the copies of subcircuits may add.
MOST_COPIED = 4 * 2**20
# The nesting of includes, of subcircuits, and of the brackets in an expression.
MOST_DEPTH = 50
# Lengths in characters.
LONGEST_NAME = 500
LONGEST_EXPRESSION = 10_000
# The tokens of the functions that are called: by one formula, and by one reading of a netlist.
MOST_CALLED_BY_FORMULA = 100_000
MOST_CALLED = 10_000_000
# The number of circuits in a sweep, and of their expanded elements and cards together.
MOST_STEPS = 10_000
MOST_STEPPED_STATEMENTS = 1_000_000
# The number of points that REPEAT may bring a PWL to.
MOST_POINTS = 1_000_000
