import asyncio
import math
import time

import pytest

from adapters.http_post import DeliveryError
from adapters.influxdb import WriterV1, WriterV2, line
from tests.receivers import InfluxDB, Listener, VictoriaMetrics
from tests.support import free_port, wait_for

#: Each name, and how it is held.
NAMES = {
    "pump 1, north=2": "pump 1, north=2",
    'say "hi"': 'say "hi"',
    "Насос/№3 #": "Насос/№3 #",
    r"plant\pump": r"plant\pump",
    "ends\\": "ends%5C",
    "ends%5C": "ends%255C",
    "two\nlines": "two%0Alines",
    r"a\,b\ c": "a%5C,b%5C c",
    "50%": "50%",
}
NOW = time.time_ns() // 10**9 * 10**6
WRITERS = {
    "v1": lambda url: WriterV1(url, "plant", {}, 30),
    "v2": lambda url: WriterV2(url, "site", "plant", {"Authorization": "Token hush-hush"}, 30),
}
either_api = pytest.mark.parametrize("api", WRITERS)


def write(api, url, *lines):
    async def once():
        writer = WRITERS[api](url)
        try:
            await writer.write("".join(lines).encode())
        finally:
            await writer.close()

    asyncio.run(once())


def awkward_lines():
    return [line("named", {"asset": name}, {"n": n}, NOW) for n, name in enumerate(NAMES)]


@pytest.fixture(scope="module")
def influxdb(tmp_path_factory):
    with InfluxDB(tmp_path_factory.mktemp("influx")).running() as running:
        # The first write finds no database, creates it, and asks to be repeated.
        with pytest.raises(DeliveryError, match="404") as failure:
            write("v1", running.url, "first n=1\n")
        assert not failure.value.refused
        yield running


def test_awkward_names_reach_influxdb_whole_and_apart(influxdb):
    write("v1", influxdb.url, *awkward_lines())
    assert {row["n"]: row["asset"] for row in influxdb.rows("SELECT * FROM named")} == dict(
        enumerate(NAMES.values())
    )


def test_awkward_names_reach_victoriametrics_through_the_v2_api(tmp_path):
    with VictoriaMetrics(tmp_path).running() as victoria:
        write("v2", victoria.url, *awkward_lines())
        wait_for(lambda: len(victoria.series("named_n")) >= len(NAMES))
        found = {series["values"][0]: series["metric"]["asset"] for series in victoria.series("named_n")}
    assert found == dict(enumerate(NAMES.values()))


def test_a_whole_number_first_does_not_shut_out_a_fraction_later(influxdb):
    write("v1", influxdb.url, line("typed", {}, {"x": 1}, NOW))
    write("v1", influxdb.url, line("typed", {}, {"x": 1e-300}, NOW + 1))
    assert influxdb.rows("SELECT x FROM typed") == [{"time": NOW, "x": 1}, {"time": NOW + 1, "x": 1e-300}]


def test_unknown_and_infinite_fields_and_empty_tags_are_left_out(influxdb):
    fields = {"a": math.nan, "b": math.inf, "c": 2.0, "note": 'a "b"\nc\\'}
    write(
        "v1",
        influxdb.url,
        line("gaps", {"area": ""}, fields, NOW),
        line("gaps", {}, {"a": math.nan}, NOW + 1),
    )
    assert influxdb.rows("SELECT * FROM gaps") == [{"time": NOW, "c": 2, "note": 'a "b" c\\'}]


def test_a_partial_write_is_a_refusal_and_keeps_the_good_lines(influxdb):
    with pytest.raises(DeliveryError) as failure:
        write("v1", influxdb.url, line("partial", {}, {"x": 1}, NOW), "nonsense\n")
    assert failure.value.refused
    assert len(influxdb.rows("SELECT * FROM partial")) == 1


@either_api
def test_a_batch_that_is_too_large_is_cut_until_it_fits(api):
    lines = [f"m n={n}\n" for n in range(10)]
    lines[2] = "m " + "x" * 100 + "=1\n"
    with (
        Listener(lambda body: 413 if len(body) > 20 else 204) as server,
        pytest.raises(DeliveryError) as failure,
    ):
        write(api, server.url, *lines)
    assert failure.value.refused
    assert b"".join(r.body for r in server.requests if r.status == 204).decode() == "".join(
        lines[:2] + lines[3:]
    )


@either_api
@pytest.mark.parametrize(
    ("status", "refused"), [(400, True), (422, True), (401, False), (429, False), (503, False)]
)
def test_only_a_fault_in_the_points_is_final(api, status, refused):
    with (
        Listener(lambda _: (status, {"Retry-After": "7"})) as server,
        pytest.raises(DeliveryError) as failure,
    ):
        write(api, server.url, "m n=1\n")
    assert (failure.value.refused, failure.value.retry_after, len(server.requests)) == (refused, 7, 1)


def test_the_v2_api_gets_its_token_organisation_and_bucket():
    with Listener() as server:
        write("v2", server.url + "/", "m n=1\n")
    (request,) = server.requests
    assert request.path == "/api/v2/write?org=site&bucket=plant&precision=ns"
    assert (request.headers["Authorization"], request.body) == ("Token hush-hush", b"m n=1\n")


@either_api
def test_a_server_out_of_reach_is_an_error_that_names_no_url(api):
    with pytest.raises(DeliveryError, match="connection failed") as failure:
        write(api, f"http://127.0.0.1:{free_port()}/hush-hush", "m n=1\n")
    assert "hush" not in str(failure.value)
    assert not failure.value.refused
