"""Reads RDF documents as Jena does, for the loader and for uploads alike. It fetches nothing.

Start at `documents.py`, which takes one document of any syntax through the module for that syntax.
Before it come `archives.py`, `streams.py` and `formats.py`, which unpack, decode and identify the
content. Every term then passes through `cleaning.py`.
"""
