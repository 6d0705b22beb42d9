"""Internal and external positivity."""
