"""On seeded random graphs, analysis agrees with Storm and with simulation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from models.graphs import monte_carlo
from models.graphs.intervals import mean_of, ratio_of, share_of
from models.graphs.long_run import LongRun
from models.graphs.passage import Passage
from models.graphs.transient import course
from models.graphs.walker import Walker
from tests.models.graphs.samples import FORMS, random_graph
from tests.models.graphs.storm import storm_model, storm_query

RUNS, CONFIDENCE = 20_000, 0.9999


@pytest.mark.parametrize("form", ["continuous", "discrete"])
@pytest.mark.parametrize("seed", range(10))
def test_analysis_agrees_with_storm(seed, form):
    graph = random_graph(seed, form, size=6 + 9 * seed)
    model = storm_model(graph)
    pairs = {
        'T=? [F "down"]': Passage(graph, graph.down).mean,
        'T=? [F "hazard"]': Passage(graph, graph.hazardous).mean,
        'P=? [F<=20 "hazard"]': course(graph.stopped_in(graph.hazardous), 20).share(graph.hazardous)[-1],
        'LRA=? ["down"]': LongRun(graph).share(graph.down),
    }
    assert_allclose(
        list(pairs.values()), [storm_query(model, query, "EIGEN")() for query in pairs], rtol=2e-6
    )


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("seed", range(4))
def test_analysis_lies_inside_the_intervals_of_simulation(seed, form):
    graph = random_graph(seed, form)
    walker, passage = Walker(graph, np.random.default_rng(seed)), Passage(graph, graph.hazardous)
    long_run = LongRun(graph)
    times, ends = monte_carlo.passages(walker, RUNS, graph.hazardous)
    moment = monte_carlo.moment(walker, RUNS, 6)
    cycles = monte_carlo.cycles(walker, RUNS, long_run.crossings(graph.down).argmax())
    pairs = [
        (passage.mean, mean_of(times, CONFIDENCE)),
        (passage.variance, mean_of((times - passage.mean) ** 2, CONFIDENCE)),
        (passage.first[-1], share_of(ends == 6, CONFIDENCE)),
        (
            course(graph.stopped_in(graph.down), 6).share(graph.down)[-1],
            share_of(moment.has_failed, CONFIDENCE),
        ),
        (course(graph, 6).share(~graph.down)[-1], share_of(moment.is_up, CONFIDENCE)),
        (long_run.cycle(graph.down).time_outside, ratio_of(cycles.up, cycles.failures, CONFIDENCE)),
        (long_run.share(graph.down), ratio_of(cycles.down, cycles.up + cycles.down, CONFIDENCE)),
    ]
    for exact, estimate in pairs:
        assert estimate.low - 1e-12 <= exact <= estimate.high + 1e-12
    assert pairs[0][1].high < 1.1 * pairs[0][1].low


def test_about_nineteen_intervals_in_twenty_hold_the_true_mean():
    graph = random_graph(1)
    walker, exact = Walker(graph, np.random.default_rng(1)), Passage(graph, graph.down).mean
    batches = monte_carlo.passages(walker, 400 * 300, graph.down)[0].reshape(400, -1)
    held = [(found := mean_of(batch, 0.95)).low <= exact <= found.high for batch in batches]
    assert 0.91 < np.mean(held) < 0.98
