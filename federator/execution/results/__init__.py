"""Answers and their formats."""
