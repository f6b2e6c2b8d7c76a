import json
import math

import pytest

from tests.support import hazmon


def analyze(folder, trees, *flags):
    indicators = {name: {"fault_tree": tree} for name, tree in trees.items()}
    (folder / "m.yaml").write_text(json.dumps({"version": 1, "name": "m", "indicators": indicators}))
    return hazmon("analyze", folder / "m.yaml", *flags).stdout


def trains(model=None, a=None, b=None, exclusive=False):
    groups = [(["A1", "A2", "A3"], a), (["B1", "B2"], b)] if model else []
    return {
        "top": {"series": [{"parallel": ["A1", "A2", "A3"]}, {"parallel": ["B1", "B2"]}, "C"]},
        "events": {"A1": 0.3, "A2": 0.3, "A3": 0.3, "B1": 0.2, "B2": 0.2, "C": 0.1},
        "common_cause": [
            {
                "members": members,
                "model": model,
                "factors": factors,
                "staggered": True,
                "exclusive": exclusive,
            }
            for members, factors in groups
        ],
    }


def test_the_common_cause_example_gives_its_reference_values(tmp_path):
    alpha, beta = ("alpha", [0.95, 0.0242, 0.0258], [0.953, 0.047]), ("beta", [0.05], [0.047])
    trees = {
        "plain": trains(),
        "alpha": trains(*alpha),
        "alpha_exclusive": trains(*alpha, exclusive=True),
        "beta": trains(*beta),
        "beta_exclusive": trains(*beta, exclusive=True),
    }
    found = json.loads(analyze(tmp_path, trees, "--json"))
    assert list(found["values"].values()) == pytest.approx(
        [0.159328, 0.169679, 0.170350, 0.173326, 0.173920], abs=5e-7
    )
    for name, count, bound in (("alpha", 11, 0.169847), ("alpha_exclusive", 8, 0.169815)):
        tree = found["indicators"][name]
        assert (tree["cut_set_count"], tree["upper_bound"]) == (count, pytest.approx(bound, abs=5e-7))
        assert tree["probability"] == found["values"][name]


def test_an_infinite_risk_reduction_worth_leaves_the_json_valid(tmp_path):
    trees = {"t": {"top": {"and": ["a", "b"]}, "events": {"a": 0.1, "b": 0.3}}}
    found = json.loads(analyze(tmp_path, trees, "--json"), parse_constant=pytest.fail)
    measures = found["indicators"]["t"]["importance"]["a"]
    assert measures["risk_reduction_worth"] is None
    assert (
        measures["birnbaum"],
        measures["fussell_vesely"],
        measures["risk_achievement_worth"],
    ) == pytest.approx((0.3, 1, 10))
    assert "infinite" in analyze(tmp_path, trees)


def test_at_gives_the_mission_time_to_a_tree_that_states_none(tmp_path):
    tree = {"top": "a", "events": {"a": {"exponential": {"rate": 1e-3}}}}
    trees = {"free": tree, "stated": tree | {"mission_time": "10h"}}
    found = json.loads(analyze(tmp_path, trees, "--json", "--at", "1000h", "--at", "2000h"))
    assert found["values"] == pytest.approx({"free": 1 - math.exp(-1), "stated": 1 - math.exp(-0.01)})
    assert found["indicators"]["free"]["probability"] == found["values"]["free"]
    assert found["indicators"]["stated"]["at"]["2000h"]["probability"] == pytest.approx(1 - math.exp(-2))


def test_the_report_draws_the_tree_and_keeps_names_as_text(tmp_path):
    events = {"<script>": {"exponential": {"rate": 1e-4}, "error_factor": 3}, "b": 0.1}
    tree = {"gates": {"loss": {"and": ["<script>", "b"]}}, "events": events}
    analyze(tmp_path, {"t": tree}, "--report", tmp_path / "study.html")
    page = (tmp_path / "study.html").read_text()
    assert 'aria-label="Fault tree"' in page
    assert all(title in page for title in ("Leading cut sets", "Importance", "Over time", "Uncertainty"))
    assert "&lt;script&gt;" in page
    assert "<script>" not in page


def test_an_open_psa_file_is_studied_at_the_time_asked(data):
    done = hazmon(
        "analyze", data / "fault-trees/small/SmallTree.xml", "--json", "--at", "1000h", "--set", "lambda1=0"
    )
    assert json.loads(done.stdout)["values"] == {"top": pytest.approx(math.expm1(-0.02) * math.expm1(-0.01))}


def test_a_malformed_open_psa_file_gets_its_line_and_status_2(tmp_path):
    (tmp_path / "bad.xml").write_text("<opsa-mef>\n<define-gate>\n</opsa-mef>")
    assert "bad.xml:3: " in hazmon("analyze", tmp_path / "bad.xml", status=2).stderr
