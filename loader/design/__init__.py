"""Decides which fragments to build and where to put them. No I/O.

Start at `layout.design`: it mines the workload (`mining`), chooses and splits patterns
(`fragmentation`), and gives them sites (`allocation`, `buckets`).
"""
