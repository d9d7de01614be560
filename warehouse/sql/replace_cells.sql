DELETE FROM cells;
INSERT INTO cells BY NAME SELECT * REPLACE (map_from_entries(tags) AS tags) FROM staged;
