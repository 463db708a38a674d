"""A query's answer, as rows or statements and as bytes in a format.

Start at `answer.py`. `formats.py` lists the formats, each with its writer.
"""
