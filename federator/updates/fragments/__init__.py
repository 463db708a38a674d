"""Keeps the fragments complete under writes."""
