import math

import numpy as np
import pytest

from adapters.fuzzy_files.formulas import as_expression
from adapters.model_file import load_model
from models.errors import HazmonError
from models.expressions import Scope, parse
from tests.engines import Rig
from tests.support import hazmon

SYSTEMS = {
    **{"AllTerms": 1, "ObstacleAvoidance": 1, "SimpleDimmerChained": 1, "approximation": 1, "sugeno1": 1},
    **{"investment_portfolio": 2, "linear_tip_calculator": 2, "tipper": 2},
}
#: What the FLL file says and the others cannot: a resolution, and in FIS a lock.
UNSAID = {
    "ObstacleAvoidance": "resolution: 100",
    "SimpleDimmerChained": "outputs: {InversePower: {resolution: 500}}",
    "approximation": "outputs: {outputFx: {lock_previous: true}, trueFx: {lock_previous: true}}",
}


def model_file(folder, system, signals, keys=""):
    declared = ", ".join(f"{name}: {{}}" for name in signals)
    text = f"version: 1\nname: m\nsignals: {{{declared}}}\nindicators:\n  f: {{fuzzy: {{file: {system}, {keys}}}}}\n"
    (folder / "m.yaml").write_text(text)
    return folder / "m.yaml"


def table(data, name):
    header, *rows = (data / f"fuzzy/{name}.fld").read_text().splitlines()
    columns = list(zip(header.split(), np.loadtxt(rows).T, strict=True))
    return dict(columns[: SYSTEMS[name]]), dict(columns[SYSTEMS[name] :])


@pytest.mark.parametrize("suffix", ["fll", "fis", "fcl"])
@pytest.mark.parametrize("name", SYSTEMS)
def test_a_replay_of_each_system_matches_its_table(data, tmp_path, name, suffix):
    inputs, outputs = table(data, name)
    log, values = tmp_path / "log.csv", tmp_path / "values.csv"
    np.savetxt(log, np.transpose(list(inputs.values())), "%.9f", ",", header=",".join(inputs), comments="")
    keys = "" if suffix == "fll" else UNSAID.get(name, "")
    if (name, suffix) == ("SimpleDimmerChained", "fis"):
        # FIS has no rules about outputs, so the file lacks those that conclude this one.
        outputs["InversePower"][:] = np.nan
    path = model_file(tmp_path, data / f"fuzzy/{name}.{suffix}", inputs, keys)
    hazmon("replay", path, log, "--every", "1s", "--values", values)
    found = np.genfromtxt(values, delimiter=",", names=True, deletechars="")
    for output, wanted in outputs.items():
        np.testing.assert_allclose(found[f"f.{output}"], wanted, rtol=0, atol=1e-6)


FLL = """Engine: fan  # a comment
InputVariable: Oil
  range: 0 10
  lock-range: true
  term: cool Ramp 10 0
  term: hot Triangle 0 10 20 0.5
OutputVariable: fan
  range: 0 100
  defuzzifier: WeightedAverage Automatic
  term: slow Constant 10
  term: fast Function Oil^2 - 20
RuleBlock: unused
  enabled: false
  rule: if Oil is hot then fan is slow
RuleBlock:
  rule: if Oil is cool then fan is slow
  rule: if Oil is hot then fan is fast
"""
FIS = """% a comment
[System]
Name='fan'
Type='sugeno'
NumRules=2
AndMethod='prod'
DefuzzMethod='wtaver'
[Input1]
Name='oil temp'
Range=[0 10]
NumMFs=2
MF1='oil':'linzmf',[0 10]
MF2='oil':'trimf',[0 10 20]
[Output1]
Name='fan'
Range=[0 100]
MF1='slow':'constant',[10]
MF2='very fast':'linear',[2 40]
[Rules]
-2, 1 (1) : 1
2.2, 2 (0.5) : 1
"""
FCL = """(* in the standard's
own style *)
FUNCTION_BLOCK fan
VAR_INPUT oil, load : REAL; END_VAR
VAR_OUTPUT fan : REAL; END_VAR
FUZZIFY oil
  TERM cool := (0, 1) (10, 0); TERM hot := trian 0 10 20;
END_FUZZIFY
FUZZIFY load TERM high := (0, 0) (1, 1); END_FUZZIFY
DEFUZZIFY fan
  TERM slow := 10; TERM fast := 90;
  METHOD : COGS; DEFAULT := NC;
END_DEFUZZIFY
RULEBLOCK No1
  AND : PROD; ACCU : MAX;
  RULE 1 : IF oil IS cool THEN fan IS slow;
  RULE 2 : IF oil IS hot OR load IS high
           THEN fan IS fast;
  RULE 3 : IF oil IS hot AND load IS high THEN fan IS fast WITH 0.5;
END_RULEBLOCK
END_FUNCTION_BLOCK
"""


def fan(folder, name, text, keys="", **values):
    (folder / name).write_text(text)
    rig = Rig(load_model(model_file(folder, name, values, keys)))
    rig.send(0, **values)
    return rig["f.fan"]


def test_fll_heights_functions_locks_and_disabled_blocks_are_followed(tmp_path):
    assert fan(tmp_path, "fan.fll", FLL, Oil=8) == pytest.approx((0.2 * 10 + 0.4 * 44) / 0.6)
    assert fan(tmp_path, "fan.fll", FLL, Oil=15) == pytest.approx(80)


def test_matlabs_names_may_repeat_and_hold_spaces(tmp_path):
    assert fan(tmp_path, "fan.fis", FIS, oil_temp=8) == pytest.approx((0.2 * 10 + 0.32 * 56) / 0.52)


def test_standard_fcl_pairs_its_operators_and_accumulates_singletons(tmp_path):
    assert fan(tmp_path, "fan.fcl", FCL, oil=4, load=0.5) == pytest.approx((0.6 * 10 + 0.7 * 90) / 1.3)


def test_an_fcl_inputs_singleton_holds_at_its_value_alone(tmp_path):
    text = FCL.replace("(0, 0) (1, 1)", "3")
    assert fan(tmp_path, "fan.fcl", text, oil=4, load=3) == pytest.approx((0.6 * 10 + 90) / 1.6)
    assert fan(tmp_path, "fan.fcl", text, oil=4, load=2) == pytest.approx(0.6 * 10 + 0.4 * 90)


def test_the_standards_normalised_sum_does_not_cut_at_1(tmp_path):
    text = FCL.replace("ACCU : MAX", "ACCU : NSUM")
    assert fan(tmp_path, "fan.fcl", text, oil=8, load=1) == pytest.approx((0.2 * 10 + 1.4 * 90) / 1.6)


def test_the_quote_that_fuzzylite_6_leaves_out_is_not_needed(tmp_path):
    text = FIS.replace("'trimf',[0 10 20]", "'binarymf,[5 inf]")
    assert fan(tmp_path, "fan.fis", text, oil_temp=8) == pytest.approx(56)


def test_a_model_binds_inputs_by_name_or_to_expressions(tmp_path):
    assert fan(tmp_path, "fan.txt", FLL, oil=10) == pytest.approx(80)
    assert fan(tmp_path, "fan.fll", FLL, "inputs: {Oil: t / 10}", t=100) == pytest.approx(80)
    with pytest.raises(HazmonError, match=r"m.yaml:5: .*Oil, which does not exist"):
        fan(tmp_path, "fan.fll", FLL, t=100)
    with pytest.raises(HazmonError, match=r"m.yaml:5: .*has no input 'Oill'. Did you mean Oil"):
        fan(tmp_path, "fan.fll", FLL, "inputs: {Oill: t}", t=100)


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("-2^2", -4),
        ("~2^2", 4),
        ("2^3^2", 512),
        ("-7 % 4", -3),
        ("round(2.5)", 3),
        ("gt(2,1) and !0", 1),
        ("acosh(2)", math.acosh(2)),
    ],
)
def test_formulas_keep_fuzzylites_meaning(formula, value):
    assert Scope().number(parse(as_expression(formula))) == pytest.approx(value)


@pytest.mark.parametrize(
    ("suffix", "old", "new", "line", "cause"),
    [
        ("fll", FLL[FLL.index("RuleBlock") :], "", 1, "has no rules"),
        ("fll", "Ramp 10 0", "Rampe 10 0", 5, "Did you mean ramp"),
        ("fll", "Ramp 10 0", "Ramp 10", 5, "takes"),
        ("fll", "Ramp 10 0", "Ramp 10 zero", 5, "not a number"),
        ("fll", "lock-range", "lock-rang", 4, "Did you mean lock-range"),
        ("fll", "term: hot", "term: cool", 6, "again, after line 5"),
        ("fll", "Oil^2", "Oil^^2", 11, "formula"),
        ("fll", "Oil^2", "Oill^2", 11, "Did you mean Oil"),
        ("fll", "WeightedAverage", "Weighed", 9, "not a defuzzifier"),
        ("fll", "is fast", "is quick", 17, "not a term of fan"),
        ("fis", "-2, 1", "3, 1", 20, "none of the 2 terms"),
        ("fis", "-2, 1", "1 1, 1", 20, "has 2 numbers"),
        ("fis", "2.2, 2 (0.5) : 1\n", "", 5, "says 2, but the file has 1"),
        ("fis", "'prod'", "'mine'", 6, "not a norm"),
        ("fis", "[0 10 20]", "[0 10 20", 13, "a term should read"),
        ("fcl", "FUZZIFY oil", "FUZZIFY oyl", 6, "not declared"),
        ("fcl", "(10, 0)", "(10)", 7, "pairs"),
        ("fcl", "END_DEFUZZIFY", "", 14, "inside DEFUZZIFY"),
        ("fcl", "COGS", "LM", 12, "singletons need the method COGS"),
        ("fcl", "OR load", "OR lode", 17, "Did you mean load"),
        ("fcl", "END_RULEBLOCK\nEND_FUNCTION_BLOCK", "", 19, "ends inside RULEBLOCK"),
    ],
)
def test_a_faulty_file_is_refused_with_its_line(tmp_path, suffix, old, new, line, cause):
    text = {"fll": FLL, "fis": FIS, "fcl": FCL}[suffix].replace(old, new)
    with pytest.raises(HazmonError, match=rf"fan.{suffix}:{line}: .*{cause}"):
        fan(tmp_path, f"fan.{suffix}", text, oil=1)
