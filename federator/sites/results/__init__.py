"""Reads a site's answers and proves them whole. Start at `marker`."""
