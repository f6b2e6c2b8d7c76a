import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from adapters.payloads.propose import propose
from tests.adapters.payloads.sites import NOW, SIGNALS, T, decode, decoder, said
from tests.adapters.payloads.test_decoder import documents
from tests.adapters.payloads.test_presets import SENDERS

MODELS = {"other": {}, "m": SIGNALS}


def pasted(topic, payload, listed=()):
    proposal = propose(topic, payload.encode(), MODELS, listed)
    return proposal and decoder(proposal.text.replace("-", " ", 1))


@pytest.mark.parametrize(
    "name", ["zigbee2mqtt", "esphome", "shelly", "the things stack", "kepware", "telegraf batch", "senml"]
)
def test_the_input_proposed_for_a_known_sender_reads_it_as_the_written_one_does(name):
    _, topic, payload, expected = SENDERS[name]
    assert said(decode(pasted(topic, payload), topic, payload)) == expected


@pytest.mark.parametrize(
    ("topic", "payload", "expected"),
    [
        ("site/P7/data", '{"ts": 1741083300, "env": {"Temperature": 3}, "rssi": -1}', ("P7", T, {"temp": 3})),
        ("readings", '[{"device_id": "x", "gas": 1}]', ("x", NOW, {"gas": 1})),
        ("v1/hall2/boiler/OilTemp", "61", ("boiler", NOW, {"oil_temp": 61})),
        ("lines", "tx,site=n,unit=T1 tap=4i", ("T1", NOW, {"tap": 4})),
    ],
)
def test_the_input_proposed_for_another_sender_finds_its_asset_time_and_signals(topic, payload, expected):
    assert said(decode(pasted(topic, payload, {"boiler"}), topic, payload)) == [expected]


topics = st.sampled_from([topic for _, topic, _, _ in SENDERS.values()]) | st.text("ab1/${}\"' ", max_size=9)


@given(topics, documents.map(json.dumps) | st.text())
def test_whatever_is_proposed_is_a_valid_input_for_that_topic(topic, payload):
    site = pasted(topic, payload)
    assert site is None or site.matching(topic) == [0] or "bridge" in topic
