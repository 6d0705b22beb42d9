"""Matrix tools."""
