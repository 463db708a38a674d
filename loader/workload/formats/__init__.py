"""One reader per workload format: numbered lines in, entries out.

`loader.workload.reading` picks the reader; `signs` has what they share.
"""
