import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.engines import Rig


def possibility(limit, limit_spread, load, load_spread, shape="gaussian"):
    rig = Rig(f"""
        signals: {{s: {{}}}}
        indicators:
          p:
            exceedance:
              {{load: s, load_spread: {load_spread}, limit: {limit}, limit_spread: {limit_spread}, shape: {shape}}}
    """)
    rig.send(0, s=load)
    return rig["p"]


@pytest.mark.parametrize(
    ("numbers", "wanted"),
    [
        ((5, 1.6, 2.3, 0.55), 8.2774e-4),
        ((4, 0.8, 2.5, 0.9), 3.00931e-2),
        ((800, 60, 80, 807, "linear"), 0.16955),
        ((10, 4, 0.2, 3, "probability"), 0.024998),
        ((5, 0, 5, 0), 1),
        ((5, 0, 4.9, 0), 0),
    ],
)
def test_worked_examples_come_out(numbers, wanted):
    assert possibility(*numbers) == pytest.approx(wanted, rel=2e-5)


@given(st.floats(0, 1e6), st.sampled_from(["gaussian", "linear"]))
def test_a_larger_excess_never_looks_safer(excess, shape):
    assert possibility(5, 1, 5 + excess, 1, shape) == 1
