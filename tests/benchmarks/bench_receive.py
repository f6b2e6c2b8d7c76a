"""Messages a second from Mosquitto: a bare aiomqtt loop that only counts, beside the whole daemon.

    python -m tests.benchmarks.bench_receive [MODEL] [MESSAGES] [ASSETS]

MODEL needs the signals `vibration` and `temp`. The readings are simulated. Each figure is the median of three
runs, for each second of the receiver's own processor time, so that a busy machine disturbs it less.
"""

import asyncio
import json
import random
import socket
import statistics
import sys
import tempfile
import threading
import time
from contextlib import redirect_stdout, suppress
from io import StringIO
from pathlib import Path

import aiomqtt
from gmqtt import Message
from gmqtt.mqtt.package import LoginPackageFactor, PublishPacket

from adapters.model_file import load_model
from adapters.mqtt.endpoint import Endpoint
from adapters.mqtt.subscriber import Subscriber, connect
from tests.live import Live
from tests.support import free_port, mosquitto, wait_for

PUMP = Path(__file__).with_name("pump.yaml")


class Wire:
    """What gmqtt's packet builders ask of a connection. Packets are built first, so sending costs nothing."""

    proto_name, proto_ver = b"MQTT", 4

    def __init__(self):
        self.id_generator, self.count = self, 0

    def next_id(self):
        self.count += 1
        return self.count % 65535 + 1


def packets(model, messages, assets, qos):
    noise, wire = random.Random(1), Wire()
    start = time.time() - messages / assets
    built = [LoginPackageFactor.build_package("sender", None, None, True, 0, wire)]
    for n in range(messages):
        values = {"vibration": round(noise.uniform(1, 3), 2), "temp": round(noise.gauss(60, 2), 1)}
        payload = json.dumps({"time": round(start + n / assets, 3), **values})
        message = Message(f"hazmon/in/{model}/P{n % assets}", payload, qos)
        built.append(PublishPacket.build_package(message, wire)[1])
    return b"".join(built)


def send(port, stream):
    """The socket, which must stay open until the broker has passed everything on."""
    connection = socket.create_connection(("127.0.0.1", port))

    def discard_answers():
        with suppress(OSError), connection:
            while connection.recv(2**20):
                pass

    threading.Thread(target=discard_answers, daemon=True).start()
    threading.Thread(target=connection.sendall, args=[stream], daemon=True).start()
    return connection


async def with_aiomqtt(port, stream, messages):
    async with aiomqtt.Client("127.0.0.1", port) as client:
        await client.subscribe("hazmon/in/#", qos=1)
        start, sender, arriving = time.thread_time(), send(port, stream), client.messages
        for _ in range(messages):
            await anext(arriving)
        sender.shutdown(socket.SHUT_RDWR)
        return messages / (time.thread_time() - start)


async def with_gmqtt(port, stream, messages):
    room, ids, count = asyncio.Event(), [], 0
    room.set()
    subscriber = Subscriber(
        "counter", lambda _topic, _payload, _retained, packet_id: ids.append(packet_id), room
    )
    async with connect(Endpoint(host="127.0.0.1", port=port), subscriber, modern=True):
        await subscriber.subscribe(["hazmon/in/#"])
        start, sender = time.thread_time(), send(port, stream)
        while count < messages:
            await asyncio.sleep(0.002)
            count += len(ids)
            subscriber.acknowledge(filter(None, ids))
            ids.clear()
        sender.shutdown(socket.SHUT_RDWR)
        return messages / (time.thread_time() - start)


def with_daemon(folder, port, stream, messages, model):
    with redirect_stdout(StringIO()), Live(folder, models=[model], mqtt=port) as live:
        start, sender = live.metric("process_cpu_seconds_total"), send(port, stream)
        wait_for(lambda: time.sleep(0.2) or sum(live.get("health")["readings"].values()) == messages, 600)
        sender.shutdown(socket.SHUT_RDWR)
        return messages / (live.metric("process_cpu_seconds_total") - start)


def main(model=PUMP, messages=50_000, assets=1000):
    model, messages = Path(model).resolve(), int(messages)
    for qos in (0, 1):
        stream = packets(load_model(model).name, messages, int(assets), qos)
        rates = {"aiomqtt, counting": [], "gmqtt, counting": [], "hazmon run": []}
        for _ in range(3):
            for name, found in rates.items():
                with tempfile.TemporaryDirectory() as folder, mosquitto(Path(folder), port := free_port()):
                    if name == "hazmon run":
                        found.append(with_daemon(Path(folder), port, stream, messages, model))
                    else:
                        count = with_aiomqtt if name.startswith("aiomqtt") else with_gmqtt
                        found.append(asyncio.run(count(port, stream, messages)))
        for name, found in rates.items():
            ratio = statistics.median(found) / statistics.median(rates["aiomqtt, counting"])
            print(f"QoS {qos}  {name:<18} {statistics.median(found):>9,.0f} a second  {ratio:.1f}×")


if __name__ == "__main__":
    main(*sys.argv[1:])
