"""The operators and functions, by subject. `table` gives each its names."""
