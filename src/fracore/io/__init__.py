"""Text files, and the tables, logs and spectra in them. Nothing here is public."""
