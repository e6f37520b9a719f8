"""Measurements of accuracy and speed. Run them from the project root with `python -m benchmarks.NAME`."""
