-- The last day may be unfinished, so the one before it is needed too.
SELECT * FROM checkpoints
WHERE date >= (SELECT max(last_date) - 1 FROM progress WHERE last_date <= current_date);
