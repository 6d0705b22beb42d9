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
