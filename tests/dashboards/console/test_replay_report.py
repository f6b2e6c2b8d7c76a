import csv

from playwright.sync_api import expect

from tests.monitor.api.tanks import TANK
from tests.support import hazmon


def open_report(page, folder, model, log):
    hazmon("replay", model, log, "--report", folder / "report.html")
    page.goto((folder / "report.html").as_uri())


def tank_report(page, folder, rows):
    (folder / "tank.yaml").write_text(TANK)
    with (folder / "log.csv").open("w", newline="") as log:
        csv.writer(log).writerows([("time", "asset", "level"), *rows])
    open_report(page, folder, folder / "tank.yaml", folder / "log.csv")


def test_the_report_lists_the_pumps_events_and_draws_its_trends(page, tmp_path, examples):
    open_report(page, tmp_path, examples / "pump.yaml", examples / "pump-log.csv")
    expected = list(csv.DictReader((examples / "pump-events.csv").read_text().splitlines()))
    assert expected
    for event in expected:
        section = page.locator("section").filter(has=page.get_by_role("heading", name=event["asset"]))
        when = event["time"][:19].replace("T", " ")
        rows = section.locator("details tr").filter(has_text=f"{when}{event['event']}")
        expect(rows.filter(has_text=event["alarm"])).not_to_have_count(0)
        expect(section.get_by_role("img", name="Trend of vibration").locator("canvas")).to_be_visible()


def test_of_many_assets_those_that_alarmed_are_drawn_and_their_names_stay_text(page, tmp_path):
    hostile = "</script><img src=x><!--"
    rows = [(1_790_000_000, f"calm-{n}", 50) for n in range(100)] + [(1_790_000_001, hostile, 99)]
    tank_report(page, tmp_path, rows)
    expect(page.locator("h2").first).to_have_text(hostile)
    expect(page.locator("main")).to_contain_text("101 readings of 101 assets")
    assert (page.locator("h2").count(), page.locator("img").count()) == (24, 0)
