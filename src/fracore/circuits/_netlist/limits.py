"""How large a netlist may be. docs/netlists.md states these limits."""

# With all included files.
MOST_BYTES = 64 * 2**20
MOST_LINES = 2_000_000
MOST_FILES = 1000
# Elements and cards, before and after subcircuits are expanded.
MOST_STATEMENTS = 100_000
# The text that the copies of subcircuits add.
MOST_COPIED = 4 * 2**20
# Of includes, of subcircuits, and of the brackets in an expression.
MOST_DEPTH = 50
# In characters.
LONGEST_NAME = 500
LONGEST_EXPRESSION = 10_000
