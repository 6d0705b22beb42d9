"""Two-dimensional models in the form of Roesser."""
