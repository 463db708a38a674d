"""A query's answer, as rows or triples and as bytes in a format. Start at `answer.py`."""
