"""The lake: clean telemetry in Parquet files that never change, and a catalog of them.

Each cell's UTC day is one *piece*: a run of sorted, unique rows in one file. An ingest writes new
files (`intake`), writes anew those that clash or are too small (`merge`, `compaction`), and then
makes all of it real in one step (`catalog`).
"""
