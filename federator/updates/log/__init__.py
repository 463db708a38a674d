"""The write log and its recovery."""
