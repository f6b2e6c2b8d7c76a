"""Plain nats-server processes on loopback, with JetStream and MQTT switched on and nothing else set."""

import contextlib
import json
import subprocess

import httpx

from tests.support import free_port, listening, program, wait_for


class Node:
    def __init__(self, folder, name):
        self.name, self.folder, self.process = name, folder / name, None
        self.port, self.mqtt_port, self.route_port, self.http_port = (free_port() for _ in range(4))
        self.url = f"nats://127.0.0.1:{self.port}"

    def configure(self, nodes, settings):
        config = {
            "server_name": self.name,
            "listen": f"127.0.0.1:{self.port}",
            "http": f"127.0.0.1:{self.http_port}",
            "jetstream": {"store_dir": str(self.folder)},
            "mqtt": {"listen": f"127.0.0.1:{self.mqtt_port}"},
        }
        if len(nodes) > 1:
            routes = [f"nats://127.0.0.1:{node.route_port}" for node in nodes]
            config["cluster"] = {"name": "plant", "listen": f"127.0.0.1:{self.route_port}", "routes": routes}
        self.folder.mkdir(parents=True)
        kept = {key: value for key, value in (config | settings).items() if value is not None}
        (self.folder / "nats.conf").write_text(json.dumps(kept, indent=1))

    def start(self):
        command = [program("nats-server"), "-c", self.folder / "nats.conf", "-l", self.folder / "nats.log"]
        self.process = subprocess.Popen(command)
        wait_for(lambda: listening(self.port))

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def _jetstream(self):
        url = f"http://127.0.0.1:{self.http_port}/jsz?streams=true"
        return httpx.get(url, trust_env=False, timeout=30).json()

    def streams(self):
        accounts = self._jetstream().get("account_details", [])
        return {stream["name"]: stream for it in accounts for stream in it.get("stream_detail", [])}

    def streams_led(self):
        return sum(stream["cluster"].get("leader") == self.name for stream in self.streams().values())

    def has_leader(self):
        return bool(self._jetstream().get("meta_cluster", {}).get("leader"))


@contextlib.contextmanager
def nats_servers(folder, count=1, **settings):
    nodes = [Node(folder, f"n{number}") for number in range(count)]
    try:
        for node in nodes:
            node.configure(nodes, settings)
            node.start()
        wait_for(lambda: count == 1 or all(node.has_leader() for node in nodes))
        yield nodes
    finally:
        for node in nodes:
            node.kill()
