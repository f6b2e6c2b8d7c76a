"""What hazmon assumes of JetStream and of its MQTT listener, held against a real server."""

import asyncio

import pytest

from adapters.jetstream.connection import Access, Connection, NatsError, persist
from adapters.jetstream.mqtt import ASSURED_PREFIX, Listener, covering, subject_of, topic_of
from adapters.jetstream.queue import open_queue
from adapters.jetstream.stream import Overtaken, Stream
from tests.live import Mqtt
from tests.monitor.cluster.servers import nats_servers
from tests.support import free_port


@pytest.fixture(scope="module")
def nats(tmp_path_factory):
    with nats_servers(tmp_path_factory.mktemp("nats")) as (node,):
        yield node


def connected(node, scene, others=()):
    async def run():
        connection = Connection(Access(urls=[node.url, *others]), "test")
        running = asyncio.create_task(connection.run())
        try:
            await asyncio.wait_for(persist(lambda: connection.send("hello", b"")), 60)
            return await scene(connection)
        finally:
            running.cancel()

    return asyncio.run(run())


async def made(connection, name):
    stream = Stream(connection, name)
    await stream.ensure({"subjects": [f"{name}.*"], "allow_direct": True}, None)
    return stream


async def taken(queue, count):
    found = []
    while len(found) < count:
        found += await queue.take()
    return found


def test_an_append_needs_the_subjects_last_number_and_knows_its_own_earlier_try(nats):
    async def scene(connection):
        stream = await made(connection, "fenced")
        first = await stream.append("fenced.a", b"one", 0)
        await stream.append("fenced.b", b"elsewhere", 0)
        second = await stream.append("fenced.a", b"two", first)
        assert await stream.append("fenced.a", b"two", first) == second
        with pytest.raises(Overtaken):
            await stream.append("fenced.a", b"late", first)
        found, waiting = await stream.read("fenced.a", 0, 1, 1000)
        assert ([it.data for it in found], waiting) == ([b"one"], 1)
        await stream.drop_before("fenced.a", second)
        found, waiting = await stream.read("fenced.*", 0, 10, 1000)
        assert ([it.data for it in found], waiting) == ([b"elsewhere", b"two"], 0)

    connected(nats, scene)


def test_a_queue_starts_again_at_what_was_not_acknowledged_and_notices_a_rival(nats):
    async def scene(connection):
        stream = await made(connection, "queued")

        async with open_queue(stream, "reader") as first:
            await stream.add("queued.a", b"1")
            assert [it.data for it in await taken(first, 1)] == [b"1"]
            await first.acknowledge()
            await stream.add("queued.a", b"2")
            assert [it.data for it in await taken(first, 1)] == [b"2"]
            async with open_queue(stream, "reader") as second:
                for data in (b"3", b"4"):
                    await stream.add("queued.a", data)
                assert [it.data for it in await taken(second, 3)] == [b"2", b"3", b"4"]
                assert second.identity == first.identity
                # No further message is needed to show it.
                with pytest.raises(NatsError, match="another reader"):
                    await taken(first, 1)

    connected(nats, scene)


def test_topics_and_subjects_are_turned_into_each_other_as_the_server_does(nats):
    topics = ["t/plain", "t/a.b/c", "t//gap", "t/end/", "t/ü%20x", "t/.lead", "t/trail./x", "t/a..b"]

    async def scene(connection):
        listener = Listener(connection)
        await listener.ensure(None)
        async with open_queue(listener.assured, "reader", ASSURED_PREFIX + covering(["t/#"])) as queue:
            with Mqtt(nats.mqtt_port) as sensor:
                for topic in topics:
                    sensor.publish(topic, topic, retain=True)
            found = await taken(queue, len(topics))
        assert sorted([it async for it in listener.retained("t/#")]) == sorted(
            (it, it.encode()) for it in topics
        )
        return [it.subject.removeprefix(ASSURED_PREFIX) for it in found]

    subjects = connected(nats, scene)
    assert subjects == list(map(subject_of, topics))
    assert list(map(topic_of, subjects)) == topics


def test_dead_nodes_are_passed_over(nats, tmp_path):
    with nats_servers(tmp_path) as (doomed,):

        async def scene(connection):
            async def at_the_survivor():
                await asyncio.sleep(0.05)
                await Stream(connection, "survivor").call("STREAM.INFO")

            doomed.kill()
            await asyncio.wait_for(persist(at_the_survivor), 60)
            return connection.fault

        connected(nats, lambda connection: made(connection, "survivor"))
        dead = [f"nats://127.0.0.1:{free_port()}" for _ in range(8)]
        assert connected(doomed, scene, [nats.url, *dead]) is None


def test_a_server_without_jetstream_is_named_as_the_cause(tmp_path):
    with nats_servers(tmp_path, jetstream=None, mqtt=None) as (bare,):
        with pytest.raises(NatsError, match=r"(?i)jetstream"):
            connected(bare, lambda connection: made(connection, "any"))


@pytest.mark.parametrize(
    ("filters", "subject"),
    [
        (["hazmon/in/#"], "hazmon.in.>"),
        (["hazmon/in/#", "hazmon/raw/+"], "hazmon.>"),
        (["hazmon/in/#", "plant/+/telemetry"], ">"),
        (["hazmon/in/#", "hazmon"], ">"),
    ],
)
def test_one_subject_covers_all_filters(filters, subject):
    assert covering(filters) == subject
