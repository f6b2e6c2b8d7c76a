import asyncio
import os
import socket
import uuid

import pytest

from adapters import systemd


@pytest.fixture
def manager(monkeypatch):
    """Where systemd would listen."""
    name = f"hazmon-test-{uuid.uuid4()}"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
        channel.bind("\0" + name)
        channel.setblocking(False)
        monkeypatch.setenv("NOTIFY_SOCKET", "@" + name)
        monkeypatch.setenv("WATCHDOG_USEC", "3000")
        monkeypatch.setenv("WATCHDOG_PID", str(os.getpid()))
        yield channel


def test_the_watchdog_is_fed_only_while_the_monitor_is_alive(manager):
    turns = [True, False, False, True]

    async def watch():
        feeding = asyncio.create_task(systemd.feed_watchdog(lambda: bool(turns) and turns.pop()))
        while turns:  # noqa: ASYNC110
            await asyncio.sleep(0.01)
        feeding.cancel()

    asyncio.run(watch())
    assert [manager.recv(100), manager.recv(100)] == [b"WATCHDOG=1"] * 2
    with pytest.raises(BlockingIOError):
        manager.recv(100)


def test_a_watchdog_meant_for_another_process_is_not_fed(manager, monkeypatch):
    assert systemd.watchdog_period() == 0.003
    monkeypatch.setenv("WATCHDOG_PID", str(os.getppid()))
    assert systemd.watchdog_period() is None
