"""Runs one server, or bulk loader, for as long as some process holds a shared lock on a file.

    keeper.py USERS_LOCK ALIVE_DESCRIPTOR COMMAND...

It leads a process group of its own and imports only the standard library, so it starts at once.
"""

import fcntl
import os
import signal
import subprocess
import sys
import threading

GRACE_SECONDS = 10


def keep(users_path: str, alive: int, command: list[str]) -> None:
    """Run the command until nobody holds the lock at `users_path`."""
    users = os.open(users_path, os.O_RDONLY)
    # However this process ends, the pipe closes and the shell takes the whole group with it.
    guard = subprocess.Popen(["/bin/sh", "-c", "read _; kill -9 0"], stdin=subprocess.PIPE)
    server = subprocess.Popen(command, pass_fds=[alive])

    def stop_when_unused() -> None:
        fcntl.flock(users, fcntl.LOCK_EX)
        server.terminate()
        server.send_signal(signal.SIGCONT)
        threading.Event().wait(GRACE_SECONDS)
        server.kill()

    threading.Thread(target=stop_when_unused, daemon=True).start()
    status = server.wait()
    print(f"ended with status {status}", flush=True)
    guard.kill()
    guard.wait()
    os.close(alive)  # before the users' lock opens, so that the next user starts a new server
    os._exit(1 if status else 0)


if __name__ == "__main__":
    keep(sys.argv[1], int(sys.argv[2]), sys.argv[3:])
