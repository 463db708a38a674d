"""What this process may use of the machine."""

import os


def machine_cores() -> int:
    """The number of processors that it may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
