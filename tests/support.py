"""What tests share for running the product and real servers as a user would."""

import contextlib
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

HAZMON = str(Path(sys.executable).with_name("hazmon"))


def hazmon(*arguments, status=0, **options):
    """Run a command to its end, and check its exit status and that it showed no traceback."""
    done = subprocess.run([HAZMON, *map(str, arguments)], capture_output=True, text=True, **options)
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == status, done.stdout + done.stderr
    return done


def program(name):
    """The path of an installed program; without it the test is skipped."""
    path = shutil.which(name) or shutil.which(name, path=f"{Path(sys.executable).parent}:/usr/sbin")
    if not path:
        pytest.skip(f"{name} is not installed")
    return path


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def wait_for(condition, seconds=60):
    """The first true result of `condition`. The limit only ends a hang: it measures nothing."""
    end = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < end, "the awaited condition never came true"
        time.sleep(0.05)
    return result


@contextlib.contextmanager
def server(command, port, **options):
    """A process that listens on `port` of the loopback address, ended with the block."""
    options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, **options}
    process = subprocess.Popen([str(part) for part in command], **options)
    try:
        wait_for(lambda: process.poll() is not None or listening(port))
        assert process.poll() is None, f"{command[0]} ended with status {process.returncode}"
        yield process
    finally:
        process.terminate()
        try:
            process.wait(15)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


def mosquitto(folder, port, *settings):
    """A real broker with no queue limit. Further settings are lines of its configuration file."""
    lines = [f"listener {port} 127.0.0.1", "allow_anonymous true", "max_queued_messages 0", "user root"]
    config = folder / f"mosquitto-{port}.conf"
    config.write_text("\n".join([*lines, *settings, ""]))
    return server([program("mosquitto"), "-c", config], port)
