"""Tables, logs and spectra in files. Nothing here is public."""
