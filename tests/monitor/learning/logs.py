"""Simulated logs, drawn row by row with SciPy's matrix exponential, and a way to fit them in process."""

import csv
import functools

import numpy as np
import scipy.linalg

from adapters.logs.options import LogOptions
from adapters.logs.reader import LogReader
from models.fitting.fit import Settings, fit
from monitor.learning.draft import Draft
from monitor.learning.logbook import gather
from monitor.learning.recording import record, true_states

HOURS = LogOptions(time_unit="h")


def generator(rates):
    rates = np.array(rates, float)
    return rates - np.diag(rates.sum(axis=1))


def walks(rates, assets, rows, gaps=(0.5, 1.0, 2.0), seed=0):
    """(asset, hours, state) for assets that start in state 0."""
    random = np.random.default_rng(seed)
    moves = functools.cache(lambda gap: np.cumsum(scipy.linalg.expm(generator(rates) * gap), axis=1))
    for asset in range(assets):
        time, state = 0.0, 0
        for gap, draw in zip(random.choice(gaps, rows), random.random(rows), strict=True):
            yield f"A{asset}", time, state
            time, state = time + gap, int(np.searchsorted(moves(gap)[state], draw))


def write_log(path, header, rows):
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([header, *rows])
    return path


def model_text(block, signals="{x: {}}", parameters="{}", more=""):
    head = f"version: 1\nname: m\nparameters: {parameters}\nsignals: {signals}\n"
    indented = "".join(f"      {line}\n" for line in block.strip().splitlines())
    return f"{head}indicators:\n  health:\n    markov:\n{indented}{more}"


def fitted(folder, text, header, rows, fix=(), **settings):
    """The fit, its estimates by name, and the model as it would be written."""
    draft, truth = Draft(text, folder / "m.yaml"), "state" if "state" in header else None
    log = write_log(folder / "log.csv", header, rows)
    reader = LogReader([log], draft.model.signals, HOURS, extra=[truth] if truth else [], need_signals=False)
    logbook = gather(reader, truth)
    history = record(
        draft.model, "health", logbook, true_states(logbook, draft.model.indicators["health"], truth)
    )
    found = fit(draft.model, "health", draft.numbers("health", fix), history, Settings(**settings))
    return found, {one.number.name: one for one in found.estimates}, draft.with_values(found.edits)
