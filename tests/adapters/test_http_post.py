import asyncio
import logging
import threading
import time
from email.utils import formatdate

import pytest

from adapters.http_post import DeliveryError, Poster, with_path
from tests.receivers import Listener


def post(url, timeout=30):
    async def once():
        poster = Poster(url, {}, timeout)
        try:
            await poster.post(b"{}")
        finally:
            await poster.close()

    asyncio.run(once())


def test_a_redirect_is_not_delivery():
    with Listener() as other, Listener(lambda _: (302, {"Location": other.url})) as server:
        with pytest.raises(DeliveryError, match="302"):
            post(server.url)
        assert not other.requests


def test_a_server_that_never_answers_is_given_up_on():
    over = threading.Event()
    with Listener(lambda _: over.wait() and 204) as server:
        with pytest.raises(DeliveryError, match="in time"):
            post(server.url, timeout=0.2)
        over.set()


def test_a_server_that_does_not_speak_tls_is_named_as_such():
    with Listener() as server, pytest.raises(DeliveryError, match="TLS failed"):
        post(f"https://{server.address}")


def test_the_url_stays_out_of_the_log_at_any_level(caplog):
    caplog.set_level(logging.DEBUG)
    with Listener() as server:
        post(f"{server.url}/hush-hush")
    assert server.requests[0].path == "/hush-hush"
    assert "hush" not in caplog.text


@pytest.mark.parametrize(
    ("header", "seconds"), [("3", 3), ("9" * 400, 600), ("-1", 0), ("soon", 0), (None, 0)]
)
def test_retry_after_is_read_within_bounds(header, seconds):
    assert DeliveryError.answered(429, header).retry_after == seconds


def test_retry_after_may_be_a_date():
    header = formatdate(time.time() + 500, usegmt=True)
    assert 400 < DeliveryError.answered(503, header).retry_after <= 500


@pytest.mark.parametrize("given", ["http://am/x", "http://am/x/", "http://am/x/api/v2/alerts"])
def test_a_services_path_is_added_once(given):
    assert with_path(given, "/api/v2/alerts") == "http://am/x/api/v2/alerts"
