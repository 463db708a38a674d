"""Stores that keep their own data: what they hold, and when that changes. Start at `holdings`."""
