"""The warehouse's tables, by subject. Each module has a dictionary `TABLES`."""
