"""Fills the sites of a generation. Start at `build`."""
