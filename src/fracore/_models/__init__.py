"""The dynamics of each family of models. Arrays go in and out, and callers validate."""
