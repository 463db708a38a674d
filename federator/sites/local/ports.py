"""Loopback ports for servers that take a while to bind them.

If two sites got one port, one would answer for the other. So a port is claimed, with a UDP socket
of the same number: that leaves TCP to the server, is seen by every process, and ends with its own.
"""

import random
import socket
from collections import deque
from contextlib import suppress

from federator.errors import FederationError

# Below the ranges from which systems number outgoing connections, which could take the port first.
_PORTS = range(15000, 32000)
_MOST_RECENT = 32
_recent: deque[socket.socket] = deque()


def free_port() -> int:
    """A port that nobody listens on or has claimed. The latest few stay claimed."""
    for port in random.SystemRandom().sample(_PORTS, min(200, len(_PORTS))):
        held = socket.socket(type=socket.SOCK_DGRAM)
        try:
            held.bind(("127.0.0.1", port))
            with socket.socket() as probe:
                probe.bind(("127.0.0.1", port))
        except OSError:
            held.close()
            continue
        _share(held)  # only now, or the bind would not have failed on another's claim
        _recent.append(held)
        if len(_recent) > _MOST_RECENT:
            _recent.popleft().close()
        return port
    raise FederationError(f"found no free port from {_PORTS.start} to {_PORTS.stop}")


def claim(port: int) -> socket.socket:
    """Keep `free_port` away from a port, even while its server is down, until this is closed."""
    held = socket.socket(type=socket.SOCK_DGRAM)
    _share(held)
    with suppress(OSError):  # whoever has it instead keeps `free_port` away as well
        held.bind(("127.0.0.1", port))
    return held


def is_listening(port: int) -> bool:
    """Whether anything accepts connections on this port of loopback."""
    with socket.socket() as probe:
        probe.settimeout(1)
        return probe.connect_ex(("127.0.0.1", port)) == 0


def _share(held: socket.socket) -> None:
    held.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    held.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)
