import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from models.blocks.fuzzy.activation import parse_activation
from models.blocks.fuzzy.defuzzifiers import INTEGRAL
from models.blocks.fuzzy.operators import HEDGES, S_NORMS, T_NORMS
from models.blocks.fuzzy.shapes import SHAPES
from models.errors import HazmonError
from tests.engines import Rig, model
from tests.support import hazmon

HEAT = """
parameters: {start: 6}
signals:
  heat: {stale_after: 1m}
  load: {stale_after: 1m}
indicators:
  f:
    fuzzy:
      inputs:
        heat: {range: [0, 10], terms: {low: {triangle: [0, 0, 4]}, high: [start, 10, 10]}}
        load: {high: {ramp: [0, 1]}}
      outputs:
        risk: %s
      rules: %s
alarms:
  risky: {when: f.risk > 0.5}
"""
SUGENO = "{low: 0, high: 1}"
MAMDANI = "{range: [0, 1], resolution: 3000, terms: {low: [0, 0, 0.6], high: [0.4, 1, 1]}}"
RULES = "[if heat is low then risk is low, if heat is high then risk is high]"


def risk(output=SUGENO, rules=RULES, **values):
    rig = Rig(HEAT % (output, rules))
    rig.send(0, **values)
    return rig["f.risk"]


def test_a_mamdani_output_is_the_centroid_of_the_clipped_terms():
    assert risk(MAMDANI, heat=0) == pytest.approx(0.2, abs=1e-6)
    # Cut at 1/2: a rectangle of area 0.15 round 0.15, and a triangle of area 0.075 round 0.4.
    assert risk(MAMDANI, heat=2) == pytest.approx((0.15 * 0.15 + 0.075 * 0.4) / 0.225, abs=1e-6)


@pytest.mark.parametrize(
    ("output", "wanted"),
    [
        ("{low: 2, high: {linear: [1, 10, 100]}}", (0.75 * 2 + 0.5 * 106) / 1.25),
        ("{low: 2, high: heat * start, defuzzifier: weighted_sum}", 0.75 * 2 + 0.5 * 6),
        ("{low: {ramp: [1, 0]}, high: {ramp: [0, 4]}, defuzzifier: wtaver}", (0.75 * 0.25 + 0.5 * 2) / 1.25),
    ],
)
def test_weighted_outputs_follow_takagi_sugeno_and_tsukamoto(output, wanted):
    rules = "[if heat is low then risk is low, if load is high then risk is high]"
    assert risk(output, rules, heat=1, load=0.5) == pytest.approx(wanted)


@pytest.mark.parametrize(
    ("condition", "degree"),
    [
        ("heat is low or heat is high and load is high", 0.75),
        ("(heat is low or heat is high) and load is high", 0.4),
        ("heat is not very low", 1 - 0.75**2),
        ("NOT (heat IS low AND load IS high)", 0.6),
        ("heat is any", 1),
    ],
)
def test_conditions_bind_as_in_logic(condition, degree):
    output = "{high: 1, defuzzifier: weighted_sum}"
    assert risk(output, f"[if {condition} then risk is high with 0.5]", heat=1, load=0.4) == pytest.approx(
        degree / 2
    )


@pytest.mark.parametrize("output", [SUGENO, MAMDANI])
def test_an_input_in_a_gap_gives_unknown_and_not_0(output):
    assert risk(output, heat=5) is None


def test_check_warns_of_the_gap(tmp_path):
    (tmp_path / "m.yaml").write_text("version: 1\nname: m" + HEAT % (MAMDANI, RULES))
    done = hazmon("check", tmp_path / "m.yaml")
    assert "gap in the terms of heat from 4 to 6" in " ".join((done.stdout + done.stderr).split())
    assert not list(model(HEAT % (MAMDANI, RULES), start=3).warnings())


def test_a_default_fills_a_gap_but_never_an_unknown_input():
    output = "{low: 0, high: 1, default: 0.25}"
    assert (risk(output, heat=5), risk(output, load=1)) == (0.25, None)


def test_lock_previous_keeps_each_assets_own_last_value():
    rig = Rig(HEAT % ("{low: 0, high: 1, lock_previous: true}", RULES))
    rig.send(0, heat=9, load=0)
    rig.send(0, "B", heat=5, load=0)
    rig.send(1, heat=5)
    assert (rig["f.risk"], rig.engine.values("B")["f.risk"]) == (1, None)
    rig.send(100, load=0)
    assert rig["f.risk"] is None


@pytest.mark.parametrize("output", [SUGENO, "{low: 0, high: 1, lock_previous: true}"])
@pytest.mark.parametrize(
    ("word", "heat", "wanted"), [("and", 0, 0), ("and", 9, None), ("or", 10, 1), ("or", 9, None)]
)
def test_rules_are_three_valued(output, word, heat, wanted):
    rules = f"[if heat is low then risk is low, if heat is high {word} load is high then risk is high]"
    assert risk(output, rules, heat=heat) == wanted


def test_an_alarm_names_the_rules_that_fired():
    rig = Rig(HEAT % (SUGENO, RULES))
    rig.send(0, heat=9, load=0)
    assert rig.all_events[0].why == {"f.risk": 1, "f.rules": {"if heat is high then risk is high": 0.75}}


def test_analyze_gives_the_rules_that_fire_and_draws_the_terms(tmp_path):
    (tmp_path / "m.yaml").write_text("version: 1\nname: m" + HEAT % (MAMDANI, RULES))
    done = hazmon(
        "analyze", tmp_path / "m.yaml", "--set", "heat=9", "--json", "--report", tmp_path / "f.html"
    )
    assert json.loads(done.stdout)["indicators"]["f"]["rules"] == [
        {"rule": "if heat is high then risk is high", "degree": 0.75}
    ]
    page = (tmp_path / "f.html").read_text()
    assert all(text in page for text in ("Terms of risk", "Response to heat", "heat = 9", "With load = 0.5."))


@pytest.mark.parametrize(
    ("output", "rules", "line", "cause"),
    [
        (SUGENO, "[if heat is hihg then risk is high]", 15, "Did you mean high"),
        (SUGENO, "[if heat is low then heat is high]", 15, "not an output"),
        (SUGENO, "[if (heat is low then risk is low]", 15, r"where `\)` should be"),
        (SUGENO, "[if heat is low then risk is low with 2]", 15, "from 0 to 1"),
        (SUGENO, f"[if {'(' * 500}heat is low]", 15, "nested more than"),
        ("{low: [0, 0, 1], high: [0, 1, 1]}", RULES, 14, "needs a finite range"),
        ("{range: [0, 1], low: [1, 0, 2], high: 1}", RULES, 14, "must not go down"),
        ("{range: [0, 1], low: {gaussian: [0, 0]}, high: 1}", RULES, 14, "sd must not be 0"),
        ("{range: [0, 1], low: {triangel: [0, 0, 1]}, high: 1}", RULES, 14, "Did you mean triangle"),
        ("{low: {linear: [1]}, high: 1}", RULES, 14, "a coefficient for each input"),
        ("{range: [0, 9], low: [0, 0, 1], high: 5}", RULES, 14, "a plain number is a degree"),
        ("{low: risk + 1, high: 1}", RULES, 14, "not worked out before"),
        ("{low: [0, 0, 1], high: 1, defuzzifier: weighted_sum}", RULES, 14, "not a triangle"),
    ],
    ids=range(13),
)
def test_a_faulty_system_is_refused_with_its_line(output, rules, line, cause):
    with pytest.raises(HazmonError, match=rf"^m.yaml:{line}: .*{cause}"):
        model(HEAT % (output, rules))


@pytest.mark.parametrize(
    ("conjunction", "disjunction", "at_half_and_three_quarters"),
    [
        ("minimum", "maximum", 0.5),
        ("algebraic_product", "algebraic_sum", 0.375),
        ("bounded_difference", "bounded_sum", 0.25),
        ("drastic_product", "drastic_sum", 0),
        ("einstein_product", "einstein_sum", 1 / 3),
        ("hamacher_product", "hamacher_sum", 3 / 7),
        ("nilpotent_minimum", "nilpotent_maximum", 0.5),
    ],
)
def test_each_norm_has_its_value_its_identity_and_its_dual(
    conjunction, disjunction, at_half_and_three_quarters
):
    a, b = np.meshgrid(*[np.linspace(0, 1, 9)] * 2)
    with np.errstate(invalid="ignore"):
        both, either = T_NORMS[conjunction](a, b), S_NORMS[disjunction](1 - a, 1 - b)
    assert both[4, 6] == pytest.approx(at_half_and_three_quarters)
    assert both[-1] == pytest.approx(a[-1])
    assert both == pytest.approx(1 - either)


@given(st.floats(0, 1))
def test_hedges_come_in_pairs_that_undo_each_other(degree):
    for outer, inner in (("very", "somewhat"), ("extremely", "seldom"), ("not", "not")):
        assert HEDGES[outer](HEDGES[inner](np.array(degree))) == pytest.approx(degree)


@pytest.mark.parametrize("name", [name for name, shape in SHAPES.items() if shape.inverse])
@pytest.mark.parametrize("rising", [True, False])
def test_tsukamotos_inverse_gives_back_the_degree(name, rising):
    shape, degrees = SHAPES[name], np.linspace(0.05, 0.95, 19)
    numbers = (1.0, 3.0) if rising or shape.ascending else (1.0, -3.0)
    assert shape.membership(shape.inverse(degrees, *numbers), *numbers) == pytest.approx(degrees)


@pytest.mark.parametrize(
    ("name", "numbers", "degrees"),
    [
        ("trapezoid", (-math.inf, 1, 2, 4), [1, 1, 1, 0.5, 0]),
        ("triangle", (1, 1, math.inf), [0, 1, 1, 1, 1]),
        ("triangle", (2, 2, 2), [0, 0, 1, 0, 0]),
        ("binary", (2, -math.inf), [1, 1, 1, 0, 0]),
        ("arc", (1, 3), [0, 0, 0.75**0.5, 1, 1]),
        ("semi_ellipse", (0, 4), [0, 0.75**0.5, 1, 0.75**0.5, 0]),
    ],
)
def test_shapes_with_upright_endless_or_round_edges(name, numbers, degrees):
    with np.errstate(all="ignore"):
        assert SHAPES[name].membership(np.arange(5.0), *numbers) == pytest.approx(degrees)


@pytest.mark.parametrize(
    ("method", "fired"),
    [
        ("General", [0.2, 0, 0.8, 0.5, 0.5]),
        ("Highest 2", [0, 0, 0.8, 0.5, 0]),
        ("Lowest 2", [0.2, 0, 0, 0.5, 0]),
        ("First 1 0.3", [0, 0, 0.8, 0, 0]),
        ("Last 2 0.6", [0, 0, 0.8, 0, 0]),
        ("Threshold <= 0.5", [0.2, 0, 0, 0.5, 0.5]),
        ("Proportional", [0.1, 0, 0.4, 0.25, 0.25]),
    ],
)
def test_an_activation_method_chooses_the_rules_that_fire(method, fired):
    assert parse_activation(method).fire(np.array([[0.2], [0], [0.8], [0.5], [0.5]]))[:, 0] == pytest.approx(
        fired
    )


def test_defuzzifiers_differ_on_a_set_with_two_plateaus():
    x, y = np.arange(1000) / 100 + 0.005, np.zeros((1, 1000))
    y[0, 100:200] = y[0, 600:900] = 0.5
    assert {name: method(x, y)[0] for name, method in INTEGRAL.items()} == pytest.approx(
        {
            "centroid": 6,
            "bisector": 7,
            "smallest_of_maximum": 1,
            "largest_of_maximum": 9,
            "mean_of_maximum": 6,
            "middle_of_first_maximum": 1.5,
        },
        abs=0.011,
    )


@pytest.mark.parametrize("method", INTEGRAL)
def test_an_empty_or_unknown_set_has_no_value(method):
    with np.errstate(invalid="ignore"):
        assert np.isnan(INTEGRAL[method](np.arange(3.0), np.array([[0, 0, 0], [np.nan] * 3]))).all()
