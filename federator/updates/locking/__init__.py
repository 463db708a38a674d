"""Keeps queries and writes apart."""
