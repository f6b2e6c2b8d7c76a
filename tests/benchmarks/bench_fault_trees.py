"""The exact probability of the Aralia trees, beside SCRAM.

"Solve" goes from a checked tree in memory to the probability. SCRAM's figure is the calculation time in its
own report, with cut sets limited to order 1 so that it does little but build its diagram. "Whole" starts from
the file: for SCRAM it is the process's time less that of a run on a tree of three events.

    python -m tests.benchmarks.bench_fault_trees
"""

import csv
import math
import os
import re
import resource
import shutil
import subprocess
import time
from pathlib import Path

import numpy as np

from adapters.open_psa import read_trees
from models.expressions import Scope

ROOT = Path(__file__).parents[2]
TREES = Path(os.environ.get("HAZMON_TEST_DATA", ROOT / "../shared/data")) / "fault-trees"
REPEATS = 5


def provide_scram():
    """Unless SCRAM is installed, unpack Debian's package and the libraries that it lacks under .bench/."""
    if shutil.which("scram"):
        return
    home = ROOT / ".bench/scram"
    if not (home / "usr/bin/scram").exists():
        home.mkdir(parents=True, exist_ok=True)
        plan = subprocess.check_output(
            ["apt-get", "install", "-s", "--no-install-recommends", "scram"], text=True
        )
        wanted = {"scram", *re.findall(r"^Inst (\S+)", plan, re.MULTILINE)}
        subprocess.run(["apt-get", "download", "-qq", *wanted], cwd=home, check=True)
        for package in home.glob("*.deb"):
            subprocess.run(["dpkg-deb", "--extract", package, home], check=True)
    os.environ["PATH"] += f":{home}/usr/bin"
    os.environ["LD_LIBRARY_PATH"] = ":".join(
        map(str, [home / "usr/lib", *home.glob("usr/lib/*"), *home.glob("usr/lib/*/scram")])
    )


def ours(path):
    start = time.process_time()
    _, spec = read_trees(path)
    read = time.process_time()
    definition = spec.definition(Scope())
    [probability] = spec.tree.probability(definition.inputs(spec.tree, definition.evaluator({})))
    return time.process_time() - read, time.process_time() - start, probability


def scram(path):
    def used():
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    start, command = used(), ["scram", "--bdd", "--probability", "1", "--limit-order", "1", path]
    report = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    solve = sum(map(float, re.findall(r"<(?:products|probability)>([^<]+)", report)))
    return solve, used() - start, float(re.search(r'<sum-of-products[^>]* probability="([^"]+)', report)[1])


def main():
    provide_scram()
    start_up = np.median([scram(TREES / "small/theatre.xml")[1] for _ in range(REPEATS)])
    print(f"{'ms':<10}{'solve':>8}{'SCRAM':>8}{'whole':>8}{'SCRAM':>8}")
    totals, ahead = np.zeros(4), []
    for row in csv.DictReader((TREES / "aralia/expected.csv").read_text().splitlines()):
        path = TREES / f"aralia/{row['tree']}.xml"
        mine, peer = np.median([(ours(path), scram(path)) for _ in range(REPEATS)], axis=0)
        for answer in (mine[2], peer[2]):
            assert math.isclose(answer, float(row["probability"]), rel_tol=1e-5), (row, answer)
        times = np.array([mine[0], peer[0], mine[1], max(peer[1] - start_up, peer[0])])
        totals += times
        ahead.append(mine[0] < peer[0])
        print(f"{row['tree']:<10}" + "".join(f"{seconds * 1e3:8.1f}" for seconds in times))
    print(f"{'total':<10}" + "".join(f"{seconds * 1e3:8.1f}" for seconds in totals))
    print(
        f"Solving: {totals[1] / totals[0]:.2f}x SCRAM (target 1x). With reading: {totals[3] / totals[2]:.2f}x."
    )
    print(f"hazmon solves {sum(ahead)} of the {len(ahead)} trees faster.")


if __name__ == "__main__":
    main()
