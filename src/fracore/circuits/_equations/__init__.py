"""A circuit's equations in each of their forms, and their solution."""
