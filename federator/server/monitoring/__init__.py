"""Metrics and logs of the requests that the endpoint answers. Start at `monitor.py`."""
