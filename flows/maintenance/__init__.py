"""Taking rows out of the lake, and mending what is damaged."""
