import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from models.errors import HazmonError
from tests.models.blocks.fault_tree.trees import chance_of, failing_sets, fails, minimal, random_tree, study

seeds = st.integers(0, 10**6)


def close(value, rel=1e-9):
    return pytest.approx(value, rel=rel, abs=0)


@given(seeds, st.booleans())
def test_probability_and_cut_sets_are_those_of_enumeration(seed, negations):
    block = random_tree(seed, negations=negations)
    sets, found = failing_sets(block), study(block)
    assert found["probability"] == found["value"] == close(chance_of(sets, block["events"]))
    assert {frozenset(cut["events"]) for cut in found["cut_sets"]} == minimal(sets)
    assert found["cut_set_count"] == len(minimal(sets))
    chances = sorted(
        (math.prod(block["events"][name] for name in cut) for cut in minimal(sets)), reverse=True
    )
    assert [cut["probability"] for cut in found["cut_sets"]] == close(chances)
    assert found["rare_event_sum"] == close(sum(chances))


@given(seeds, st.booleans())
def test_importance_is_that_of_setting_each_event_to_0_and_1(seed, negations):
    block = random_tree(seed, negations=negations, events=6)
    sets, found = failing_sets(block), study(block)
    top = chance_of(sets, block["events"])
    for name, measures in found["importance"].items() if top else ():
        without, with_it = (chance_of(sets, block["events"] | {name: value}) for value in (0, 1))
        assert measures["birnbaum"] == pytest.approx(with_it - without, rel=1e-7, abs=1e-12 * top)
        assert measures["fussell_vesely"] == pytest.approx(1 - without / top, rel=1e-7, abs=1e-12)
        assert measures["risk_achievement_worth"] == close(with_it / top, 1e-7)
        assert measures["risk_reduction_worth"] == close(top / without if without else math.inf, 1e-7)


@given(seeds)
def test_exclusive_events_never_occur_together(seed):
    block, rivals = random_tree(seed, negations=False), ["e0", "e3", "e5"]
    block["events"] |= {"e0": 0.1, "e3": 0.5, "e5": 0.3}
    sets, found = failing_sets(block), study(block | {"exclusive": [rivals]})
    assert found["probability"] == close(chance_of(sets, block["events"], rivals))
    possible = {cut for cut in minimal(sets) if len(cut & set(rivals)) < 2}
    assert {frozenset(cut["events"]) for cut in found["cut_sets"]} == possible


@given(seeds)
def test_possibility_is_the_highest_level_whose_events_fail_the_tree(seed):
    block = random_tree(seed, negations=False)
    levels = block["events"]
    wanted = max(p for p in levels.values() if fails(block, {name for name in levels if levels[name] >= p}))
    found = study(block | {"measure": "possibility"})
    assert found["value"] == found["cut_sets"][0]["probability"] == wanted


def test_a_large_tree_with_negations_keeps_its_answer_when_split_into_modules():
    block = random_tree(5, negations=True)
    wanted = chance_of(failing_sets(block), dict.fromkeys(block["events"], 1 - 0.99**30))
    gates = {name: {"or": [f"{name}_{i}" for i in range(30)]} for name in block["events"]}
    events = {part: 0.01 for gate in gates.values() for part in gate["or"]}
    found = study({"top": "g0", "gates": block["gates"] | gates, "events": events}, top=1)
    assert found["probability"] == close(wanted)
    assert found["cut_set_count"] == sum(30 ** len(cut) for cut in minimal(failing_sets(block)))


def test_the_and_of_30_ors_is_counted_without_being_listed():
    events = {f"{side}{i}": 0.1 for i in range(30) for side in "ab"}
    found = study({"top": {"and": [{"or": [f"a{i}", f"b{i}"]} for i in range(30)]}, "events": events}, top=5)
    assert (found["probability"], found["cut_set_count"]) == (close(0.19**30), 2**30)
    assert len({tuple(cut["events"]) for cut in found["cut_sets"]}) == 5
    assert found["upper_bound"] == close(0.2**30)


def test_the_upper_bound_takes_in_the_sets_that_are_not_listed():
    events = {f"e{i}": 0.05 for i in range(30)}
    found = study({"top": {"atleast": 2, "of": list(events)}, "events": events}, top=1)
    assert found["upper_bound"] == close(1 - (1 - 0.05**2) ** math.comb(30, 2))


def test_tiny_probabilities_keep_their_digits():
    halves = {f"e{i}": 0.5 for i in range(70)}
    assert study({"top": {"nor": list(halves)}, "events": halves})["value"] == close(0.5**70)
    assert study({"top": {"or": ["a", "b"]}, "events": {"a": 1e-30, "b": 2e-30}})["value"] == close(3e-30)


@pytest.mark.parametrize(
    ("top", "probability", "cut_sets"),
    [
        ({"and": ["a", "on"]}, 0.1, [["a"]]),
        ({"or": ["a", "on"]}, 1, [[]]),
        ({"and": ["a", "off"]}, 0, []),
        ({"and": ["a", {"not": "a"}]}, 0, []),
        ({"or": ["a", {"not": "a"}]}, 1, [[]]),
        ({"atleast": 2, "of": ["a", "a", "off"]}, 0.1, [["a"]]),
        ({"xor": ["a", "on"]}, 0.9, [[]]),
        ({"or": ["zero", {"and": ["one", "a"]}]}, 0.1, [["one", "a"], ["zero"]]),
        ("a", 0.1, [["a"]]),
    ],
)
def test_events_may_be_constant_or_repeated(top, probability, cut_sets):
    found = study({"top": top, "events": {"a": 0.1, "on": True, "off": False, "zero": 0, "one": 1}})
    assert (found["value"], [cut["events"] for cut in found["cut_sets"]]) == (
        pytest.approx(probability),
        cut_sets,
    )


def test_a_block_diagram_is_the_dual_tree():
    top = {"series": [{"needs": 3, "of": list("abcd")}, {"parallel": ["e", "f"]}]}
    works = (0.9**4 + 4 * 0.9**3 * 0.1) * (1 - 0.1**2)
    assert study({"top": top, "events": dict.fromkeys("abcdef", 0.1)})["value"] == close(1 - works)


def test_a_chain_deeper_than_pythons_stack_is_solved():
    gates = {f"g{i}": {("and", "or")[i % 2]: [f"e{i}", f"g{i + 1}"]} for i in range(1500)} | {"g1500": False}
    found = study({"gates": gates, "events": {f"e{i}": 0.5 for i in range(1500)}}, top=1)
    assert (found["value"], found["cut_set_count"]) == (close(1 / 3), 750)


def test_a_tree_that_outgrows_its_limit_is_refused():
    events = {f"e{i}": 0.1 for i in range(100)}
    with pytest.raises(HazmonError, match=r"m.yaml:1: .*memory limit of 1,000 nodes"):
        study({"top": {"atleast": 50, "of": list(events)}, "events": events, "max_nodes": 1000})
