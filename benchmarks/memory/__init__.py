"""Large queries: their time and memory, and what they do to others. Start at `__main__.py`."""
