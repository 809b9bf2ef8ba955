"""One script for each table in the docs. Run them from the root: python -m benchmarks.NAME."""
