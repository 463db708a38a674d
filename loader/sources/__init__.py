"""Reads RDF from files, folders, pipes and endpoints, and brings its terms to stored form.

Start at `sources.py`, which takes each input in turn. `reading.py` reads one file, through
`lines.py` for N-Triples and N-Quads and `documents.py` for the other syntaxes.
"""
