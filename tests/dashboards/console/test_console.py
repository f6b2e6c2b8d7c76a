import re
import signal
import time

import pytest
from playwright.sync_api import expect

from tests.live import Live
from tests.monitor.api.tanks import TANK, TOKENS, bearer, encoded, reading
from tests.support import wait_for

HOSTILE = '<img src=x onerror="document.title=1">&amp;/#%+'
LISTED = {"north-1": {"labels": {"area": "north"}}, "south-1": {"labels": {"area": "south"}}}
SLEEPY = "{version: 1, name: sleepy, signals: {x: {stale_after: 1s}}}\n"
COLOURED = """() => [...document.querySelectorAll("body *")].filter((element) => element.checkVisibility())
  .flatMap((element) => ["color", "backgroundColor", "borderTopColor"].map((key) => getComputedStyle(element)[key]))
  .map((colour) => colour.match(/\\d+/g).slice(0, 3)).filter((rgb) => Math.max(...rgb) - Math.min(...rgb) > 24)"""


@pytest.fixture(scope="module")
def live(tmp_path_factory):
    assets = {name: {"model": "tank", **listed} for name, listed in LISTED.items()}
    with Live(tmp_path_factory.mktemp("console"), models=[TANK, SLEEPY], assets=assets) as live:
        live.post(*(reading(name, 50) for name in LISTED))
        yield live


def visit(page, live, place=""):
    page.goto(f"{live.url}/#/{place}")
    expect(page.locator("#link")).to_contain_text("Live")


def row(page, text):
    return page.locator("main tbody tr").filter(has_text=text)


def test_an_alarm_appears_without_a_reload_and_is_acknowledged_with_a_note(page, live):
    visit(page, live, "alarms")
    live.post(reading("rising", 90))
    expect(row(page, "rising")).to_contain_text(
        re.compile("high.*nearly full.*Close the inlet.*Unacknowledged")
    )
    row(page, "rising").get_by_role("button", name="Note or shelve").click()
    page.get_by_label("Note").fill("on my way")
    page.get_by_role("dialog").get_by_role("button", name="Acknowledge").click()
    expect(row(page, "rising")).to_contain_text("Acknowledged")
    assert live.alarm("rising", "full")["note"] == "on my way"
    page.get_by_role("link", name="History").click()
    expect(row(page, "on my way")).to_contain_text("acknowledged")


def test_an_alarm_is_shelved_and_unshelved_by_keyboard_alone(page, live):
    live.post(reading("keyed", 90))
    visit(page, live, "alarms")
    more = row(page, "keyed").get_by_role("button", name="Note or shelve")
    more.focus()
    live.post(reading("pushes-it-down", 99))
    expect(row(page, "pushes-it-down")).to_have_count(2)
    expect(more).to_be_focused()
    page.keyboard.press("Enter")
    page.keyboard.type("sensor swap")
    for key in ("Tab", "ArrowDown", "Tab", "Tab", "Enter"):
        page.keyboard.press(key)
    expect(row(page, "keyed")).to_have_count(0)
    assert live.alarm("keyed", "full")["note"] == "sensor swap"
    page.get_by_role("button", name="Shelved").press("Enter")
    row(page, "keyed").get_by_role("button", name="Unshelve").press("Enter")
    wait_for(lambda: live.alarm("keyed", "full")["state"] == "unacknowledged")


def test_a_double_click_acknowledges_one_alarm_and_not_its_successor(page, live):
    live.post(reading("double", 99))
    visit(page, live, "asset/double")
    buttons = page.locator("main").get_by_role("button", name="Acknowledge", exact=True)
    buttons.first.click()
    expect(buttons).to_have_count(1)
    buttons.first.dispatch_event("click", {"detail": 2})
    live.post(reading("double", 98))
    expect(page.locator("main")).to_contain_text("98 %")
    assert not live.alarm("double", "full")["acknowledged"]


def test_an_asset_named_with_html_stays_text_on_every_page(page, live):
    live.post(reading(HOSTILE, 99), {"model": HOSTILE, "asset": "x"})
    live.act(encoded(HOSTILE), "full", "ack", note=HOSTILE)
    for place in ("system", "history", "alarms", ""):
        visit(page, live, place)
        expect(page.locator("main")).to_contain_text(HOSTILE[:20])
        assert page.locator("img").count() == 0
    page.locator("main").get_by_role("link", name=HOSTILE).click()
    expect(page.locator("main .heading h1")).to_have_text(HOSTILE)
    page.locator("main").get_by_role("button", name="Acknowledge", exact=True).click()
    wait_for(lambda: live.alarm(HOSTILE, "brimming")["acknowledged"])
    assert page.locator("img").count() == 0


def test_the_asset_page_shows_live_probabilities_trends_why_zones_and_what_if(page, live):
    live.post(*(reading("shown", 60 + n, time=time.time() - 40 + n) for n in range(30)))
    visit(page, live, "asset/shown")
    expect(page.locator(".why")).to_contain_text("level81")
    expect(page.locator(".zones svg")).to_contain_text("spill")
    weeping = page.locator('[data-state="weeping"]')
    expect(weeping).to_contain_text("unknown")
    for share in ("75%", "90%"):  # odds of 1, times a likelihood ratio of 3 at each reading
        live.post(reading("shown", 90, valve="open"))
        expect(weeping).to_contain_text(share)
    expect(page.get_by_role("img", name="Trend of seal: hazard forecast").locator("canvas")).to_be_visible()
    marked = """(canvas) => new Uint32Array(canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height)
      .data.buffer).includes(0xff0c73e8)"""  # the colour of a high priority
    assert page.get_by_role("img", name="Trend of level").locator("canvas").evaluate(marked)
    page.get_by_label("level (%)").fill("20")
    page.get_by_role("button", name="Evaluate").click()
    expect(page.locator("[aria-live] tr").filter(has_text="margin")).to_have_text("margin-10 %60 %")


def test_a_silent_asset_looks_stale_and_says_which_signal(page, live):
    live.post({"model": "sleepy", "asset": "silent", "x": 1})
    visit(page, live)
    expect(row(page, "silent")).to_contain_text(re.compile("Stale.*stopped arriving: x"))
    expect(row(page, "silent")).to_have_css("background-image", re.compile("gradient"))


def test_the_sound_follows_an_unanswered_alarm_only_when_it_is_on(page, live):
    page.add_init_script("window.beeps = []; OscillatorNode.prototype.start = function () { beeps.push(this) };"
                         "OscillatorNode.prototype.stop = () => {}")  # fmt: skip
    live.post(reading("loud", 99))
    visit(page, live)
    assert page.evaluate("beeps.length") == 0
    page.get_by_role("button", name="Sound off").click()
    wait_for(lambda: page.evaluate("beeps.some((tone) => tone.frequency.value === 988)"))


def test_no_page_is_wider_than_a_tablet(page, live):
    live.post(reading("w" * 200, 99))
    page.set_viewport_size({"width": 768, "height": 1024})
    for place in ("", "alarms", "history", f"asset/{'w' * 200}"):
        visit(page, live, place)
        expect(page.locator("main")).to_contain_text("w" * 200)
        overflowing = "(all) => all.filter((element) => element.scrollWidth > element.clientWidth).length"
        assert page.locator("html, .sheet").evaluate_all(overflowing) == 0


def test_ten_thousand_assets_are_ranked_searched_and_filtered_a_page_at_a_time(page, live):
    live.post(*(reading(f"fleet-{n}", 10 + n * 7919 % 10_000 / 200) for n in range(10_000)))
    visit(page, live)
    page.keyboard.press("/")
    page.keyboard.type("fleet")
    expect(page.locator(".pager")).to_contain_text("1 to 50 of 10,000")
    riskiest = max(range(10_000), key=lambda n: n * 7919 % 10_000)
    expect(page.locator("main tbody .name").first).to_have_text(f"fleet-{riskiest}")
    page.get_by_role("button", name="Next").click()
    expect(page.locator(".pager")).to_contain_text("51 to 100")
    page.get_by_role("searchbox").fill("")
    page.get_by_label("area").select_option("south")
    expect(page.locator("main tbody .name")).to_have_text(["south-1"])


def test_a_normal_plant_is_grey_in_both_themes_and_the_daemons_loss_is_unmistakable(page, tmp_path):
    with Live(tmp_path, models=[TANK]) as live:
        live.post(reading("calm", 50))
        visit(page, live)
        expect(row(page, "calm")).to_contain_text("OK")
        grounds = set()
        for other in ("Dark theme", "Light theme"):
            assert page.evaluate(COLOURED) == []
            grounds.add(page.evaluate("getComputedStyle(document.body).backgroundColor"))
            page.get_by_role("button", name=other).click()
        assert len(grounds) == 2

        lost = page.locator("#lost")
        live.kill()
        expect(lost).to_contain_text("Connection lost")
        assert page.title().startswith("CONNECTION LOST")
        assert page.evaluate(COLOURED) != []
        live.start().post(reading("calm", 90))
        expect(lost).to_be_hidden()
        expect(page.locator("#banner")).to_contain_text("nearly full")


def test_a_hung_daemon_shows_as_lost_after_five_seconds_of_the_pages_own_clock(page, tmp_path):
    with Live(tmp_path, models=[TANK]) as live:
        page.clock.install()
        visit(page, live)
        live.process.send_signal(signal.SIGSTOP)
        try:
            page.wait_for_timeout(300)  # for a pulse that was already on its way
            page.clock.pause_at(page.evaluate("Date.now()") / 1000 + 4.7)
            expect(page.locator("#lost")).to_be_visible()
        finally:
            live.process.send_signal(signal.SIGCONT)


def test_signing_in_honours_each_tokens_role(page, tmp_path):
    def sign_in(role):
        page.get_by_label("Token").fill(f"{role}-secret")
        page.keyboard.press("Enter")

    with Live(tmp_path, models=[TANK], http={"tokens": TOKENS}) as live:
        live.http.post("/api/v1/readings", json=[reading("T", 90)], headers=bearer("sender"))
        page.goto(live.url)
        for role, complaint in (("wrong", "not known"), ("sender", "only send")):
            sign_in(role)
            expect(page.locator("#complaint")).to_contain_text(complaint)
        sign_in("viewer")
        expect(page.locator("#banner")).to_contain_text("nearly full")
        expect(page.get_by_role("button", name="Acknowledge")).to_have_count(0)
        page.get_by_role("button", name="Sign out wall (view only)").click()
        sign_in("operator")
        page.get_by_role("button", name="Acknowledge").click()
        expect(page.locator("#banner")).to_contain_text("No alarm is waiting")
        assert live.http.get("/api/v1/alarms", headers=bearer("viewer")).json()[0]["user"] == "olga"

        assert live.reload(http=live.site["http"] | {"tokens": TOKENS[1:]})
        expect(page.get_by_label("Token")).to_be_visible()


def test_a_real_page_of_another_origin_cannot_acknowledge(page, live, tmp_path):
    live.post(reading("target", 90))
    (other := tmp_path / "other.html").write_text("<p>Another origin</p>")
    page.goto(other.as_uri())
    page.evaluate("(url) => fetch(url, {method: 'POST', mode: 'no-cors'}).catch(() => {})",
                  ack := f"{live.url}/api/v1/alarms/target/full/ack")  # fmt: skip
    with page.expect_response(ack) as answer:
        page.evaluate("""(action) => document.body.appendChild(Object.assign(document.createElement("form"),
          {action, method: "POST"})).submit()""", ack)  # fmt: skip
    assert answer.value.status == 403
    assert not live.alarm("target", "full")["acknowledged"]
