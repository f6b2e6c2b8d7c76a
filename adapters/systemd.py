"""systemd's notification socket: ready, still alive, stopping. Outside systemd it all does nothing."""

import asyncio
import contextlib
import os
import socket
from collections.abc import Callable


def notify(*states: str) -> None:
    """Send assignments such as READY=1 or STOPPING=1."""
    address = os.environ.get("NOTIFY_SOCKET", "")
    if not address.startswith(("/", "@")):
        return
    # A failure here must not stop the monitor; systemd notices the silence and acts on it.
    with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
        channel.setblocking(False)
        channel.sendto("\n".join(states).encode(), "\0" + address[1:] if address[0] == "@" else address)


def watchdog_period() -> float | None:
    """Seconds of silence after which systemd restarts this process, if it is watching this process."""
    microseconds = os.environ.get("WATCHDOG_USEC", "")
    if os.environ.get("WATCHDOG_PID", str(os.getpid())) != str(os.getpid()) or not microseconds.isdecimal():
        return None
    return int(microseconds) / 1e6 or None


async def feed_watchdog(alive: Callable[[], bool] = lambda: True) -> None:
    """Report while `alive`. This runs on the event loop, so a loop that hangs falls silent too."""
    period = watchdog_period()
    while period:
        if alive():
            notify("WATCHDOG=1")
        await asyncio.sleep(period / 3)
