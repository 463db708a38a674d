"""The hash join that joins, EXISTS and paths share. Start at `probe.py`."""
