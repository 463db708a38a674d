"""Reads RDF from files, folders, pipes and endpoints, and brings its terms to stored form.

Start at `sources.py`, which takes each input in turn. `unpacking.py` opens archives, and
`reading.py` reads one file with the parsers of `federator.readers`.
"""
