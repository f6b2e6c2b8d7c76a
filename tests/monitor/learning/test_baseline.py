"""The `baseline` block against SciPy and closed forms, and through a daemon that is stopped, killed and told."""

import math
import time

import numpy as np
import pytest
from scipy.spatial.distance import mahalanobis

from models.errors import HazmonError
from tests.engines import Rig, model
from tests.live import Live
from tests.support import wait_for


def learner(block, signals="{x: {}, y: {}}"):
    alarm = "{when: usual.distance > 6}"
    return f"signals: {signals}\nindicators:\n  usual:\n    baseline: {block}\nalarms: {{odd: {alarm}}}\n"


def taught(block, values, gap=1):
    rig = Rig(learner(block, "{x: {}}"))
    for n, x in enumerate(values):
        rig.send(n * gap, x=x)
    return rig


def correlated(rows, seed, centre=(0, 0)):
    return np.random.default_rng(seed).multivariate_normal(centre, [[4, 1.8], [1.8, 1]], rows)


def by_scipy(point, normal):
    return mahalanobis(point, normal.mean(axis=0), np.linalg.inv(np.cov(normal.T)))


@pytest.mark.parametrize("centre", [(0, 0), (1e9, -3e8)])
def test_each_asset_gets_the_mahalanobis_distance_from_its_own_first_readings(centre):
    rig = Rig(learner("{signals: [x, y], learn_for: 30}"))
    logs = {"A": correlated(40, 1, centre), "B": 5 * correlated(40, 2, centre)}
    for n in range(40):
        for asset, log in logs.items():
            rig.send(n, asset, x=log[n, 0], y=log[n, 1])
            wanted = None if n < 30 else pytest.approx(by_scipy(log[n], log[:30]), rel=1e-5)
            assert rig.engine.values(asset)["usual.distance"] == wanted


def test_a_broken_relation_alarms_though_each_signal_is_ordinary_and_the_event_says_by_how_much():
    rig, normal = Rig(learner("{signals: [x, y], learn_for: 200}")), correlated(200, 3)
    for n, (x, y) in enumerate([*normal, (3.6, 1.8), (3.6, -1.8)]):
        rig.send(n, x=x, y=y)
    assert rig.events() == [(201, "odd", "raised")]
    scores = ((3.6, -1.8) - normal.mean(axis=0)) / normal.std(axis=0, ddof=1)
    assert rig.all_events[0].why["usual.deviations"] == pytest.approx(dict(zip("xy", scores, strict=True)))


@pytest.mark.parametrize("period", ["3", "3 readings", "30s", "25 s"])
def test_a_count_and_a_duration_end_the_learning_and_the_normal_then_stays(period):
    rig = taught(f"{{signals: x, learn_for: {period}}}", [1, 2, 3, *[12] * 50], gap=10)
    assert (rig["usual.distance"], rig["usual.mean_x"], rig["usual.learning"]) == (10, 2, 0)
    assert rig.events() == [(30, "odd", "raised")]


def test_the_mean_so_far_is_given_while_it_learns():
    rig = taught("{signals: x, learn_for: 1h}", [1, 2, 6])
    assert (rig["usual.distance"], rig["usual.mean_x"], rig["usual.learning"]) == (None, 3, 1)


def test_a_period_with_too_few_readings_goes_on():
    assert taught("{signals: x, learn_for: 1s}", [1, 3, 4], gap=60)["usual.distance"] == pytest.approx(2**0.5)


def test_readings_of_other_signals_and_skipped_values_teach_nothing():
    rig = Rig(learner("{signals: x, learn_for: 3}", "{x: {range: [0, 20]}, y: {}}"))
    for n, values in enumerate([{"x": 1}, {"y": 5}, {"x": 99}, {"x": 2}, {"y": 6}, {"x": 3}, {"x": 7}]):
        rig.send(n, **values)
    assert rig["usual.distance"] == 5


def test_a_signal_that_never_moved_is_at_zero_until_it_does_and_min_spread_sets_its_step():
    assert taught("{signals: x, learn_for: 5}", [7] * 6)["usual.distance"] == 0
    assert 1000 < taught("{signals: x, learn_for: 5}", [7] * 5 + [8])["usual.distance"] < math.inf
    assert taught("{signals: x, learn_for: 5, min_spread: {x: 0.5}}", [7] * 5 + [8])["usual.distance"] == 2


def test_two_signals_that_moved_as_one_count_once_until_they_part():
    rig = Rig(learner("{signals: [x, y], learn_for: 3}"))
    for n, x in enumerate([1, 2, 3, 5]):
        rig.send(n, x=x, y=2 * x)
    assert rig["usual.distance"] == pytest.approx(3)
    rig.send(4, x=2, y=5)
    assert rig.events() == [(4, "odd", "raised")]


@pytest.mark.parametrize(
    ("block", "message"),
    [
        ("{signals: [x, x], learn_for: 9}", "'x' is listed twice"),
        ("{signals: [x, y], learn_for: 2}", "must be at least 3"),
        ("{signals: [x], learn_for: 2.5}", "Give a duration its unit"),
        ("{signals: [x], learn_for: 0}", "a count of readings such as 400"),
        ("{signals: [2 * 3], learn_for: 9}", "must name a signal or an indicator"),
        ("{signals: [x], learn_for: 9, min_spread: {y: 1}}", "'y' is not one of this baseline's signals"),
    ],
)
def test_a_bad_block_is_refused_with_its_line(block, message):
    with pytest.raises(HazmonError, match=f"m.yaml:6.*{message}"):
        model(learner(block))


class Plant(Live):
    def __init__(self, folder):
        super().__init__(
            folder, models=["version: 1\nname: m\n" + learner("{signals: [x, y], learn_for: 30}")]
        )
        self.time = time.time() - 1000

    def distance_after(self, asset, points):
        readings = []
        for x, y in np.asarray(points).tolist():
            self.time += 1
            readings.append({"model": "m", "asset": asset, "time": self.time, "x": x, "y": y})
        self.post(*readings)
        return self.asset(asset)["values"]["usual.distance"]

    def restart(self, end):
        end()
        self.start()


def test_a_half_learned_and_a_learned_normal_outlive_a_kill_and_a_stop(tmp_path):
    normal, point = correlated(30, 4), (1.0, -0.5)
    with Plant(tmp_path) as plant:
        assert plant.distance_after("P", normal[:12]) is None
        plant.restart(plant.kill)
        assert plant.distance_after("P", [*normal[12:], point]) == pytest.approx(by_scipy(point, normal))
        plant.restart(plant.stop)
        assert plant.distance_after("P", [point]) == pytest.approx(by_scipy(point, normal))


def test_an_operator_has_one_asset_learn_again_and_a_kill_does_not_undo_it(tmp_path):
    old, new, point = correlated(30, 5), correlated(30, 6, (40, 0)), (41.0, 0.0)
    with Plant(tmp_path) as plant:
        for asset in ("mended", "other"):
            plant.distance_after(asset, [*old, point])
            wait_for(lambda name=asset: plant.active(name, "odd"))
        plant.http.post("/api/v1/assets/mended/relearn", json={"note": "new impeller"}).raise_for_status()
        plant.restart(plant.kill)

        assert plant.distance_after("mended", new) is None
        assert plant.active("mended", "odd")
        assert plant.distance_after("mended", [point]) == pytest.approx(by_scipy(point, new))
        assert plant.distance_after("other", [point]) == pytest.approx(by_scipy(point, old))
        assert [plant.active(asset, "odd") for asset in ("mended", "other")] == [False, True]
        told = [(e["asset"], e["note"]) for e in plant.events() if e["event"] == "relearned"]
        assert told == [("mended", "new impeller")]
