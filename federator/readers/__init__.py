"""Reads RDF documents, for the loader and for uploads alike. Nothing here fetches anything."""
