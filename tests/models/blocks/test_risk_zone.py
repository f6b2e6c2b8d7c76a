import math
from xml.etree import ElementTree

import pytest

from models.errors import HazmonError
from monitor.report.zone_map import BANDS, draw_zones
from tests.engines import Rig, model
from tests.support import hazmon

SITE = """
signals: {east: {}, north: {}, fill: {}}
indicators:
  hit:
    risk_zone:
      sources:
        tank: {radius: fill, spread: 90}
        "<pipe>": {x: 130, y: 40, radius: 5, spread: 190}
      target: {x: east, y: north, radius: 5, spread: 10}
alarms:
  near: {when: hit > 0.5}
"""


def test_the_most_threatening_source_counts_and_the_alarm_names_each():
    rig = Rig(SITE)
    rig.send(0, east=30, north=40, fill=15)
    assert rig["hit"] == pytest.approx(0.7)
    assert rig.all_events[0].why["hit.sources"] == pytest.approx({"tank": 0.7, "<pipe>": 0.55})


@pytest.mark.parametrize(("east", "wanted"), [(128, 1), (100, None)])
def test_an_unknown_source_matters_unless_another_is_certain(east, wanted):
    rig = Rig(SITE)
    rig.send(0, east=east, north=40)
    assert rig["hit"] == wanted


def test_a_negative_spread_is_refused():
    with pytest.raises(HazmonError, match="spread: cannot be negative"):
        model(SITE.replace("spread: 90", "spread: -1"))


def test_the_map_draws_the_bands_to_scale_and_says_what_is_unknown():
    site = model(SITE)
    drawing = ElementTree.fromstring(draw_zones(site.indicators["hit"], site.scope.number))
    outer, inner = (
        float(drawing.find(f".//circle[@fill='{colour}']").get("r")) for _, colour, _ in BANDS[1:]
    )
    assert inner / outer == pytest.approx(110 / 210, rel=1e-4)
    assert {"<pipe>", "Unknown: tank", "Unknown: target"} <= set(drawing.itertext())
    assert "nan" not in draw_zones(site.indicators["hit"], lambda _: math.nan)


def test_the_report_has_the_map(tmp_path):
    hazmon("analyze", "risk_zone", "--report", tmp_path / "zones.html")
    page = (tmp_path / "zones.html").read_text()
    assert 'aria-label="Map of risk zones"' in page
    assert all(text in page for text in (">100 m<", ">800<", ">513.5<", "At the planned distance"))
