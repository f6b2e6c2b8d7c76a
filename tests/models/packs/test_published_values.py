"""The reference values of the possibility methods and the further systems, as the commands give them."""

import json
from decimal import Decimal

import pytest

from tests.support import hazmon

GAS = {
    **{"x2234": "8.2774e-4", "x3234": "7.3180e-4", "x1214": "6.4438e-4", "x2214": "5.6978e-5"},
    **{"x3224": "3.36169e-3", "x1224": "7.6163e-4", "x6224": "3.00931e-2", "equipment": "7.318e-4"},
}
ICE = {
    "design_reliability": "0.9487175",
    "tolerable_failure": "5.00000e-6",
    "design_thickness": "1.0024",
    "design_load_holds": "0.99894",
}


@pytest.mark.parametrize(
    ("pack", "settings", "published"),
    [
        ("gas_station", [], GAS),
        ("risk_zone", ["distance=800"], {"planned": "0.16955", "hit": "0.16955"}),
        ("derailment", ["speed=60"], {"planned": "0.822015", "fouling": "0.822015"}),
        ("ice_structure", [], ICE),
        (
            "ice_structure",
            ["load_stays_under=0.99865"],
            {"design_reliability": "0.997302", "design_index": "2.782"},
        ),
    ],
)
def test_a_pack_gives_its_reference_values_to_every_digit(pack, settings, published):
    done = hazmon("analyze", pack, "--json", *(part for setting in settings for part in ("--set", setting)))
    values = json.loads(done.stdout)["values"]
    rounded = {name: Decimal(values[name]).quantize(Decimal(text)) for name, text in published.items()}
    assert rounded == {name: Decimal(text) for name, text in published.items()}


def test_the_rods_speed_is_the_slope_of_its_lift():
    done = hazmon("analyze", "rod_pump", "--json", "--set", "strokes=10", "--set", "crank_angle=50")
    lifts = [
        json.loads(hazmon("analyze", "rod_pump", "--json", "--set", f"crank_angle={angle}").stdout)["values"][
            "lift"
        ]
        for angle in (49.99, 50.01)
    ]
    degrees_a_second = 10 * 360 / 60
    slope = (lifts[1] - lifts[0]) / 0.02 * degrees_a_second
    assert json.loads(done.stdout)["values"]["rod_speed"] == pytest.approx(slope, rel=1e-6)
