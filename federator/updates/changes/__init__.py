"""What an update request does to the data."""
