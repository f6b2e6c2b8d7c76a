"""What the daemon and a replay cost: at start, idle, and as assets and rows grow. Readings are simulated.

    python -m tests.benchmarks.bench_footprint [start] [fleet] [replay] [soak]

The soak takes 20 minutes, and runs only when it is named.
"""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from tests.benchmarks.bench_engine import pump_readings
from tests.benchmarks.traffic import (
    PUMP,
    Traffic,
    broker,
    daemon,
    delays,
    deliver,
    hazmon_alarms,
    megabytes,
    processor_seconds,
    watched,
)
from tests.support import HAZMON, hazmon


def start():
    helps, readies = [], []
    for _ in range(5):
        begun = time.monotonic()
        hazmon("--help")
        helps.append(time.monotonic() - begun)
        with broker() as (folder, port):
            begun = time.monotonic()
            with daemon(folder, port):
                readies.append(time.monotonic() - begun)
    print(f"--help in {statistics.median(helps):.2f} s; ready in {statistics.median(readies):.2f} s")
    with broker() as (folder, port), daemon(folder, port) as live:
        time.sleep(2)
        before = processor_seconds(pid := live.process.pid)
        time.sleep(20)
        print(f"idle: {megabytes(pid):.0f} MB and {(processor_seconds(pid) - before) / 20:.1%} of a core")


def fleet():
    """Every asset reports each 30 s, until its five-minute window is full."""
    for assets in (10_000, 100_000):
        with broker() as (folder, port), daemon(folder, port) as live, hazmon_alarms(port) as heard:
            idle, seconds, first = megabytes(pid := live.process.pid), 0, time.time() - 360
            for turn in range(6):
                traffic = Traffic(
                    2 * assets, assets, start=first + 60 * turn, rate=assets / 30, hot_every=3 * assets
                )
                seconds += deliver(traffic, port, heard)
            used = megabytes(pid)
            print(
                f"{assets:,} assets: {12 * assets / seconds:,.0f} messages/s, {used:.0f} MB, "
                f"{(used - idle) * 1000 / assets:.1f} kB an asset",
                flush=True,
            )
            traffic = Traffic(90_000, assets, start=time.time() + 35, rate=1000, hot_every=101)
            with watched(live, scrape_every=15):
                deliver(traffic, port, heard, paced=True)
            median, p99, worst = np.percentile(delays(heard), [50, 99, 100])
            print(
                f"  90 s at 1,000 messages/s, scraped every 15 s with a console open: alarms in {median:.0f} ms, "
                f"p99 {p99:.0f} ms, worst {worst:.0f} ms; at most {megabytes(pid, 'VmHWM'):.0f} MB",
                flush=True,
            )


def replay():
    batch = pump_readings(100)
    span = int(batch.time.max() - batch.time.min()) + 10**6
    columns = [batch.asset, *(np.round(batch.values[name], 2) for name in ("vibration", "temp"))]
    tails = [
        f",P{asset},{vibration},{temp},open\n"
        for asset, vibration, temp in zip(*(c.tolist() for c in columns), strict=True)
    ]
    with tempfile.TemporaryDirectory() as folder, (path := Path(folder) / "log.csv").open("w") as log:
        log.write("time,asset,vibration,temp,valve\n")
        for millions in range(1, 11):
            times = (batch.time + millions * span) // 1000
            log.writelines(f"{moment}{tail}" for moment, tail in zip(times.tolist(), tails, strict=True))
            log.flush()
            if millions in (1, 10):
                seconds, peak = _cost([HAZMON, "replay", PUMP, path, "--json"])
                print(
                    f"replay of {millions} million rows: {seconds:.1f} s, at most {peak:.0f} MB", flush=True
                )


def _cost(command):
    """Seconds and peak megabytes. The kernel's own figure would count this process's memory at the fork."""
    begun, peak = time.monotonic(), 0
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while process.poll() is None:
        try:
            peak = megabytes(process.pid, "VmHWM")
        except (OSError, StopIteration):
            break
        time.sleep(0.05)
    assert process.wait() == 0
    return time.monotonic() - begun, peak


def soak():
    with broker() as (folder, port), daemon(folder, port) as live, hazmon_alarms(port) as heard:
        with watched(live, scrape_every=15):
            for minute in range(1, 21):
                deliver(
                    Traffic(59_000, 1000, start=time.time() + 1, rate=1000, qos=1), port, heard, paced=True
                )
                stored = sum(file.stat().st_size for file in live.data_dir.rglob("*")) / 1e6
                print(
                    f"minute {minute}: {megabytes(live.process.pid):.1f} MB, {stored:.0f} MB stored",
                    flush=True,
                )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (start, fleet, replay, soak)}
    for name in sys.argv[1:] or ["start", "fleet", "replay"]:
        parts[name]()
