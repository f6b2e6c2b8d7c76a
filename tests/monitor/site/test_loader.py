import re

import pytest

from models.errors import HazmonError
from monitor.core.plan import Feed
from monitor.site.loader import load_site
from tests.monitor.core.plant import TANK


@pytest.fixture
def site(tmp_path):
    (tmp_path / "tank.yaml").write_text(TANK)

    def load(text):
        (tmp_path / "site.yaml").write_text(f"version: 1\nmodels: [tank.yaml]\n{text}\n")
        return load_site(tmp_path / "site.yaml")

    return load


def test_the_example_site_loads(examples):
    site = load_site(examples / "site.yaml")
    assert (site.data_dir, str(site.broker)) == (examples / "data", "mqtt://127.0.0.1:1883")
    assert site.plan.listed["P1"].labels == {"area": "north"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("asets: {}", "Did you mean assets?"),
        ("assets: {A: {model: tnak}}", "Did you mean tank?"),
        ("assets: {A: {parameters: {limt: 3}}}", "Did you mean limit?"),
        ("assets: {hazmon: {}}", "the monitor's own alarms"),
        ("assets: {A: {feeds: {gaz: B.mean}}, B: {}}", "Did you mean gas?"),
        ("assets: {A: {feeds: {gas: B.maen}}, B: {}}", "Did you mean mean?"),
        ("assets: {A: {feeds: {gas: C.mean}}}", "must be a listed asset"),
        ("assets: {A: {feeds: {gas: A.mean}}}", "cycle: A → A"),
        ("assets: {A: {feeds: {gas: B.mean}}, B: {feeds: {gas: A.mean}}}", "cannot form a cycle"),
        ("inputs: [{topic: 'x/{asset}', model: vat}]", "no model 'vat'"),
        ("mqtt: {}", "either url"),
        ("mqtt: {url: 'http://127.0.0.1'}", "mqtt://HOST:PORT"),
        ("mqtt: {url: 'mqtt://127.0.0.1:99999'}", "mqtt://HOST:PORT"),
        ("mqtt: {url: 'mqtts://127.0.0.1', tls: {ca: none.pem}}", "there is no file"),
        ("mqtt: {url: 'mqtts://127.0.0.1', tls: {ca: tank.yaml}}", "PEM"),
        ("mqtt: {listen: '0.0.0.0:1883'}", "needs credentials"),
        ("mqtt: {listen: '[::]:1883', users: {a: ''}}", "cannot be empty"),
        ("http: {listen: '0.0.0.0:8640'}", "needs credentials"),
        ("data_dir: ${HAZMON_TEST_UNSET}", "HAZMON_TEST_UNSET is not set"),
        ("limits: {expire_after: 5}", "not a duration"),
    ],
)
def test_a_fault_is_named_with_its_line(site, text, message):
    with pytest.raises(HazmonError, match=rf"site\.yaml:3: .*{re.escape(message)}"):
        site(text)


def test_a_model_given_as_a_site_is_called_that(site, tmp_path):
    with pytest.raises(HazmonError, match="this is a model file"):
        load_site(tmp_path / "tank.yaml")


def test_a_variable_is_text_wherever_it_stands_and_whatever_it_holds(site, monkeypatch):
    monkeypatch.setenv("WORD", "a: {b}, #'\"")
    monkeypatch.setenv("LIMIT", "42")
    loaded = site(
        """
        # ${HAZMON_TEST_UNSET} in a comment is nothing
        mqtt: {url: "mqtt://${HAZMON_TEST_UNSET:-127.0.0.1}:1", username: "$${WORD}", password: ${WORD}}
        assets: {A: {parameters: {limit: ${LIMIT}}}}""".replace("\n        ", "\n")
    )
    assert (loaded.broker.host, loaded.broker.username, loaded.broker.password) == (
        "127.0.0.1",
        "${WORD}",
        "a: {b}, #'\"",
    )
    assert loaded.models["tank"].parameters_for(loaded.plan.listed["A"].parameters) == {"limit": 42}


@pytest.mark.parametrize(
    "text",
    [
        "mqtt: {url: 'mqtt://ann:hunter22@127.0.0.1:x'}",
        "mqtt: {url: 'mqtt://127.0.0.1', password: [hunter22]}",
        "mqtt: {listen: 'mqtt://ann:hunter22@127.0.0.1:1883'}",
        "mqtt: {listen: '${SECRET}'}",
        "assets: {A: {model: '${SECRET}'}}",
    ],
)
def test_an_error_never_quotes_a_secret(site, monkeypatch, text):
    monkeypatch.setenv("SECRET", "hunter22")
    with pytest.raises(HazmonError) as caught:
        site(text)
    assert "hunter22" not in str(caught.value)


def test_credentials_in_a_url_are_used_but_not_shown(site):
    loaded = site("mqtt: {url: 'mqtt://ann:p%40ss-word@127.0.0.1'}")
    assert (loaded.broker.username, loaded.broker.password, loaded.broker.port) == ("ann", "p@ss-word", 1883)
    assert "ss-word" not in f"{loaded.broker} {loaded.broker!r} {loaded.spec!r}"


@pytest.mark.parametrize(
    "credentials",
    ["users: {ann: secret}", "users: [{user: ann, password: secret}]", "username: ann, password: secret"],
)
def test_with_credentials_the_embedded_broker_may_listen_everywhere(site, tmp_path, credentials):
    loaded = site(f"mqtt: {{listen: '0.0.0.0:1883', {credentials}}}")
    assert (loaded.spec.mqtt.embedded(tmp_path).users, loaded.broker.host) == ({"ann": "secret"}, "127.0.0.1")


def test_the_source_of_a_feed_may_have_dots_in_its_name(site):
    loaded = site("assets: {A: {feeds: {gas: Sub.T1.mean}}, Sub: {}, Sub.T1: {}}")
    assert loaded.plan.feeds == (Feed("Sub.T1", "mean", "A", "gas"),)
