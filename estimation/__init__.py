"""The science: NumPy arrays in, typed records out."""
