"""The safety study of state graphs, through the command. Expected values are published or closed forms."""

import math
from html.parser import HTMLParser

import pytest

from tests.models.graphs.files import DUPLEX, ON_OFF, answer, go, model_file
from tests.support import hazmon


def printed(text):
    """A published figure, good to the digits shown."""
    digits, _, exponent = text.partition("e")
    return pytest.approx(
        float(text), abs=0.5001 * 10 ** (int(exponent or 0) - len(digits.partition(".")[2])), rel=0
    )


def studied(*arguments):
    return answer("analyze", *arguments)["indicators"]["g"]


def test_the_duplex_gives_its_published_figures():
    found = answer("analyze", "duplex", "--at", "1000h")["indicators"]
    plain, erlang = found["pair"], found["pair_erlang"]
    assert [plain[key] for key in ("mttf", "mttf_variance", "mtbf", "mdt")] == pytest.approx(
        [51500, 2.65125e9, 51000, 10]
    )
    assert plain["availability"] == plain["safety"] == printed("0.99980396")
    assert plain["at"]["1000h"]["failure_probability"] == printed("0.01904876")
    assert [erlang["mttf"], erlang["mtbf"], erlang["mdt"]] == [
        printed("26375.6219"),
        printed("25875.6219"),
        pytest.approx(20),
    ]
    assert erlang["availability"] == printed("0.99922767")
    assert (plain["form"], erlang["form"], plain["notes"]) == ("continuous", "semi-markov", [])
    low, high = plain["at"]["1000h"]["bounds"]["erlang"]
    assert low < 0.01904876 < high == pytest.approx(-math.expm1(-1000 / 51500))
    assert plain["at"]["1000h"]["bounds"]["cantelli"] == pytest.approx(
        [0, 2.65125e9 / (2.65125e9 + 50500**2)]
    )
    assert plain["sensitivity"][0] == {
        "from": "one_works",
        "to": "both_failed",
        "elasticity": pytest.approx(-102 / 103),
    }


def test_hidden_failures_give_their_published_availability_and_a_sweep_gives_the_perfect_checkers():
    found = answer("analyze", "hidden_failure", "--sweep", "missed_share=0:0.3:2")
    assert found["indicators"]["checked_unit"]["availability"] == printed("0.816993")
    swept = [(p["value"], p["indicators"]["checked_unit"]["availability"]) for p in found["sweep"]["points"]]
    assert swept == [(0, printed("0.925926")), (0.3, printed("0.816993"))]
    missed = 0.3 * 0.01 / 0.0105 + 0.0005 / 0.0105
    assert found["indicators"]["with_failing_checker"]["availability"] == pytest.approx(
        100 / (108 + 48 * missed)
    )


def test_the_cable_gives_its_published_routes_and_its_place_on_the_risk_matrix():
    found = answer("analyze", "cable_fire")["indicators"]["insulation"]
    assert found["determinant"] == pytest.approx(0.0315)
    to_overheating = [
        (r["states"][2], r["weight"], r["probability"]) for r in found["routes"] if "S4" in r["states"]
    ]
    assert to_overheating == [
        ("S2", pytest.approx(0.027), pytest.approx(0.6)),
        ("S3", pytest.approx(0.012), printed("0.114286")),
    ]
    assert found["first_hazard"] == {"S4": printed("0.714286"), "S5": printed("0.285714")}
    steps = [printed(text) for text in ("11.2381", "7.90476", "3.33333", "1.42857")]
    assert list(found["time_to_hazard_by_state"].values()) == steps
    assert found["routes_share"] == pytest.approx(1)
    assert found["risk"]["S5"] == {
        "per_hour": pytest.approx(0.285714 / 11.2381 / 24, rel=1e-5),
        "likelihood": "frequent",
        "severity": "catastrophic",
        "risk": "intolerable",
    }


def test_the_four_crash_models_give_their_published_figures():
    found = answer("analyze", "driver_monitor_safety", "--at", "8760h", "--sweep", "missed_share=1e-4")
    values, rate, year = found["values"], 0.0062 / 8760, 8760
    assert values["effective_crash_rate"] == printed("7.08e-7")
    assert (values["tiredness"], values["break_even_missed_share"]) == (
        printed("11.0439"),
        printed("0.09055"),
    )
    assert values["gain_with_over_trust"] == printed("0.90548")
    assert found["sweep"]["points"][0]["values"]["gain_with_over_trust"] == printed("905.48")
    approximations = {
        "no_monitor": rate * year,
        "missing_monitor": 0.1 * rate * year,
        "failing_monitor": rate * 1e-5 * (4 * 0.99 * year + 0.01 * year**2 / 2),
        "over_trust": rate * year / 0.90548,
    }
    crashes = {
        name: found["indicators"][name]["at"]["8760h"]["hazard_probability"] for name in approximations
    }
    assert crashes == pytest.approx(approximations, rel=0.005)


def test_triple_redundancy_gives_its_exact_mean_lives():
    points = answer("analyze", "triple_redundancy", "--sweep", "rate=0.010,0.011,0.012")["sweep"]["points"]
    expected = [printed(text) for text in ("1694.56", "1402.78", "1180.67")]
    assert [point["indicators"]["system"]["mttf"] for point in points] == expected


def test_the_substations_ranking_agrees_with_sweeping_the_rate():
    found = answer("analyze", "traction_substation", "--sweep", "short_to_hazard=0.1998,0.2002")
    graph = found["indicators"]["substation"]
    low, high = (point["indicators"]["substation"]["time_to_hazard"] for point in found["sweep"]["points"])
    (effect,) = (
        m["elasticity"] for m in graph["sensitivity"] if (m["from"], m["to"]) == ("short", "both_failed")
    )
    assert effect == pytest.approx(math.log(high / low) / 0.002, rel=1e-5)
    assert len(graph["stationary"]) == 12
    assert graph["mttf"] < graph["time_to_hazard"]
    assert graph["efficiency"] == pytest.approx(graph["safety"], rel=1e-12)


def test_a_weibull_life_gives_its_published_reliability_rate_and_mean(tmp_path):
    law = {"weibull": {"shape": 1.5, "scale": "1e-6 ** (-1 / 1.5)"}}
    found = studied(model_file(tmp_path, ON_OFF, [go("up", "down", after=law)]), "--at", "1000h,0s")
    assert found["mttf"] == printed("9027.45")
    assert found["at"]["1000h"]["reliability"] == printed("0.968872")
    assert found["at"]["1000h"]["hazard_rate"] == printed("4.7434e-5")
    assert found["at"]["0s"]["reliability"] == 1


def test_embedded_and_kernel_forms_need_only_the_means_of_their_laws(tmp_path):
    states = {
        "both": {"sojourn": {"rayleigh": {"mean": 100}}},
        "one": {"class": "degraded", "output": 0.5},
        "none": {"class": "hazardous", "sojourn": {"constant": "1d"}},
    }
    moves = [
        go("both", "one", probability=1),
        go("one", "both", probability=0.9, after={"uniform": {"low": 5, "high": 15}}),
        go("one", "none", probability=0.1, after={"lognormal": {"mu": "log(30) - 0.5", "sigma": 1}}),
        go("none", "both", probability=1),
    ]
    found = studied(model_file(tmp_path, states, moves))
    assert [found[key] for key in ("mttf", "mtbf", "mdt", "efficiency")] == pytest.approx(
        [1120, 1120, 24, 1060 / 1144]
    )


@pytest.mark.parametrize(("rate", "band"), [(1e-5, 0), (1e-6, 1), (9.9e-7, 2), (2e-9, 4)])
def test_the_sil_band_is_of_hazards_an_hour_whatever_the_time_unit(tmp_path, rate, band):
    path = model_file(tmp_path, ON_OFF, [go("up", "down", rate=f"24 * {rate}")], time_unit="d")
    assert studied(path)["sil"] == band


def test_a_rate_back_into_the_same_state_restarts_its_clocks(tmp_path):
    moves = [go("up", "down", after={"constant": 2}), go("up", "up", rate=1)]
    assert studied(model_file(tmp_path, ON_OFF, moves))["mttf"] == pytest.approx(math.expm1(2))


def test_a_hazard_that_cannot_be_reached_gets_a_statement_and_nulls(tmp_path):
    path = model_file(tmp_path, DUPLEX, [go("both", "one", rate=1), go("one", "both", rate=3)])
    found = studied(path, "--at", "1y", "--report", tmp_path / "report.html")
    assert (found["time_to_hazard"], found["mtbf"], found["routes"], found["safety"]) == (None, None, [], 1)
    assert found["stationary"] == pytest.approx({"both": 0.75, "one": 0.25, "none": 0})
    assert found["at"]["1y"]["hazard_probability"] == 0
    text = hazmon("analyze", path).stdout
    assert "cannot be reached" in text
    assert "not irreducible" in text
    assert "nan" not in text.lower()


def test_a_rate_that_follows_a_signal_needs_its_value(examples):
    unset = answer("analyze", examples / "pump.yaml")["indicators"]["health"]
    assert unset["time_to_hazard"] is None
    assert "--set temp=VALUE" in unset["notes"][0]
    found = answer("analyze", examples / "pump.yaml", "--set", "temp=70", "--set", "wear_rate=0.02")
    from_worn = (1 + 0.05 * 50) / 0.04
    assert found["indicators"]["health"]["time_to_hazard"] == pytest.approx(from_worn + 0.99 * 50)
    assert (found["values"]["temp_avg"], found["values"]["health.p_worn"]) == (70, None)


def test_a_model_of_ten_thousand_states_is_studied_though_it_cannot_run_live(tmp_path):
    size = 10_000
    states = ", ".join(f"s{n}: {{}}" for n in range(size)) + f", s{size}: {{class: hazardous}}"
    moves = [
        f"{{from: s{n}, to: s{n + 1}, rate: 2}}, {{from: s{n + 1}, to: s{n}, rate: 1}}" for n in range(size)
    ]
    block = f"{{states: {{{states}}}, transitions: [{', '.join(moves)}]}}"
    (tmp_path / "big.yaml").write_text(f"version: 1\nname: big\nindicators:\n  g:\n    markov: {block}\n")
    found = answer("analyze", tmp_path / "big.yaml")
    assert found["indicators"]["g"]["time_to_hazard"] == pytest.approx(size - 1, rel=1e-9)
    assert found["values"]["g.time_to_hazard"] == pytest.approx(3600 * (size - 1), rel=1e-9)
    assert found["indicators"]["g"]["safety"] == pytest.approx(0.5)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.attributes, self.text = [], set(), ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes.update(attributes)

    def handle_data(self, data):
        self.text += data


def test_the_report_is_one_page_with_the_graph_curves_sensitivity_and_risk(tmp_path):
    path = tmp_path / "report.html"
    hazmon("analyze", "duplex", "--at", "1000h", "--sweep", "repair_rate=0.01:1:3:log", "--report", path)
    page = Page(path)
    for wanted in (
        "State graph",
        "Probability by each time",
        "Sensitivity",
        "Risk matrix",
        "51500",
        "501500",
    ):
        assert wanted in page.text
    assert ("data-state", "one_works") in page.attributes
    assert not {"script", "link", "img"} & set(page.tags)
    assert all(value.startswith("#") for name, value in page.attributes if name in ("href", "src"))
    assert not any("nan" in value.split("-") or "Lnan" in value for _, value in page.attributes)


def test_a_models_own_words_stay_text_on_the_page_and_the_terminal(tmp_path):
    name = '<b x="y">[red]&'
    states, top = {"up": {}, name: {"class": "hazardous"}}, {"description": "</p><script>"}
    path = model_file(tmp_path, states, [go("up", name, rate=1)], top)
    assert name in hazmon("analyze", path, "--report", tmp_path / "report.html").stdout
    page = Page(tmp_path / "report.html")
    assert name in page.text
    assert not {"b", "script"} & set(page.tags)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--at", "1000"], "--at: '1000' is not a duration"),
        (["--set", "repair_rat=1"], "Did you mean repair_rate?"),
        (["--set", "repair_rate=-1"], "duplex.yaml:"),
        (["--set", "running=all"], "running cannot be 'all'"),
        (["--sweep", "repair_rate=0:1:5:log"], "ends above 0"),
        (["--report", "/no/such/folder/r.html"], "cannot write the report"),
    ],
)
def test_a_bad_flag_is_refused_with_its_cause(flags, message):
    assert message in hazmon("analyze", "duplex", *flags, status=2).stderr


def test_a_fault_tree_without_a_mission_takes_the_first_time(tmp_path):
    tree = {
        "top": "both",
        "events": {"a": {"exponential": {"rate": 1e-3}}, "b": 0.5},
        "gates": {"both": {"and": ["a", "b"]}},
    }
    path = model_file(tmp_path, {}, [], {"indicators": {"tree": {"fault_tree": tree}}})
    assert answer("analyze", path, "--at", "1000h")["values"]["tree"] == pytest.approx(-math.expm1(-1) / 2)
