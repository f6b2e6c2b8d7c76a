"""`hazmon run`: the daemon."""

import asyncio
import logging
import signal
import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from monitor.daemon.daemon import Daemon
from monitor.daemon.logs import log_to_stderr


def command(
    site: Annotated[Path, typer.Argument(metavar="SITE", help="The site file.")],
    log_level: Annotated[
        Literal["debug", "info", "warning", "error"], typer.Option(help="What to log.")
    ] = "info",
) -> None:
    """Monitor a site until SIGTERM or Ctrl-C. SIGHUP reloads the site file and its models."""
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    log_to_stderr(logging.getLevelNamesMapping()[log_level.upper()])
    # A commit needs the interpreter several times, and by default waits 5 ms for it at each.
    sys.setswitchinterval(0.0005)
    asyncio.run(_run(Daemon(site)))


async def _run(daemon: Daemon) -> None:
    daemon.catch_signals()
    async with daemon:
        await daemon.run_until_signalled()
