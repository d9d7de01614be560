-- `leaks`: what `pack_leaks` has found, kept for the rest of the run.
CREATE TEMP TABLE leaks AS FROM found;
