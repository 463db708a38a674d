"""Checks of the sites, before a load (`preflight`) and after it (`inspection`)."""
