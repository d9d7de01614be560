-- Some edges were stored a hair too high, as 0.30000000000000004, which no query for 0.3 finds.
UPDATE exposure_daily SET soc_from = round(soc_from, 1) WHERE soc_from != round(soc_from, 1);
