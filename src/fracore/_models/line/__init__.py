"""The transmission line."""
