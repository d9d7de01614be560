"""The stages of a night. `flows/night.py` lists them in order."""
