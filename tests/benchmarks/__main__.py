"""Runs every benchmark, or those named, each in a process of its own: python -m tests.benchmarks [NAME…]"""

import os
import platform
import subprocess
import sys
from pathlib import Path

known = sorted(path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py"))
if unknown := set(sys.argv[1:]) - set(known):
    sys.exit(f"There is no benchmark {unknown.pop()}. Choose from {', '.join(known)}.")
print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
failed = []
for name in sys.argv[1:] or known:
    print(f"\n== {name}", flush=True)
    command = [sys.executable, "-m", f"tests.benchmarks.bench_{name}"]
    if subprocess.run(command, env={**os.environ, "OPENBLAS_NUM_THREADS": "1"}).returncode:
        failed.append(name)
sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)
