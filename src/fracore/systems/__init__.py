"""The system classes and their results."""
