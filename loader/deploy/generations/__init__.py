"""Publishes, rolls back and removes generations. Start at `history`."""
