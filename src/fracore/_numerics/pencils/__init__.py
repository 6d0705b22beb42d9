"""The structure of a regular pencil, by row operations in stochastic arithmetic."""
