"""The things that hazmon sends to, on loopback: real servers, and one that answers as a test tells it."""

import contextlib
import json
import threading
from email.message import Message
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple

import httpx

from tests.support import free_port, program, server, wait_for


class Request(NamedTuple):
    path: str
    headers: Message
    body: bytes
    status: int

    @property
    def json(self):
        return json.loads(self.body)


class Listener:
    """Records POSTs. `answer(body)` gives the status, or the status and headers, and may block."""

    def __init__(self, answer=lambda body: 204):
        self.answer = answer
        self.requests = []
        listener = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                reply = listener.answer(body)
                status, headers = reply if isinstance(reply, tuple) else (reply, {})
                listener.requests.append(Request(self.path, self.headers, body, status))
                with contextlib.suppress(OSError):
                    self.send_response(status)
                    for name, value in {"Content-Length": "0", **headers}.items():
                        self.send_header(name, value)
                    self.end_headers()

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.address = f"127.0.0.1:{self._server.server_port}"
        self.url = f"http://{self.address}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    @property
    def taken(self):
        """The JSON bodies that were answered with success."""
        return [request.json for request in list(self.requests) if request.status < 300]


class _Service:
    """A real server that keeps its port and its data when it is started again."""

    health = "/-/ready"

    def __init__(self, folder):
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.folder = folder / f"{type(self).__name__}-{self.port}"
        self.folder.mkdir()
        self._client = httpx.Client(
            verify=False, trust_env=False, timeout=60, headers={"Connection": "close"}
        )

    @contextlib.contextmanager
    def running(self):
        with server(self.command(), self.port, cwd=self.folder):
            wait_for(lambda: self.get(self.health).is_success)
            yield self

    def get(self, path, **query):
        return self._client.get(self.url + path, params=query)


class Alertmanager(_Service):
    def __init__(self, folder, forward_to=None):
        super().__init__(folder)
        hooks = [{"url": forward_to}] if forward_to else []
        route = {"receiver": "all", "group_wait": "1s", "group_by": ["..."]}
        config = {"route": route, "receivers": [{"name": "all", "webhook_configs": hooks}]}
        (self.folder / "config.yml").write_text(json.dumps(config))

    def command(self):
        return [
            program("prometheus-alertmanager"),
            "--config.file=config.yml",
            "--storage.path=data",
            "--cluster.listen-address=",
            f"--web.listen-address=127.0.0.1:{self.port}",
        ]

    def firing(self):
        alerts = self.get("/api/v2/alerts").json()
        return {(alert["labels"]["asset"], alert["labels"]["alertname"]): alert for alert in alerts}


class Prometheus(_Service):
    def __init__(self, folder, target):
        super().__init__(folder)
        job = {"job_name": "hazmon", "scrape_interval": "1s", "static_configs": [{"targets": [target]}]}
        (self.folder / "config.yml").write_text(json.dumps({"scrape_configs": [job]}))

    def command(self):
        return [
            program("prometheus"),
            "--config.file=config.yml",
            "--storage.tsdb.path=data",
            f"--web.listen-address=127.0.0.1:{self.port}",
        ]

    def data(self, route, **query):
        answer = self.get(f"/api/v1/{route}", **query).json()
        assert answer["status"] == "success", (query, answer)
        return answer["data"]


class InfluxDB(_Service):
    health = "/ping"

    def command(self):
        (self.folder / "config.toml").write_text(f"""
            reporting-disabled = true
            reporting-enabled = false
            bind-address = "127.0.0.1:0"
            [meta]
            dir = "meta"
            [data]
            dir = "data"
            wal-dir = "wal"
            [monitor]
            store-enabled = false
            [http]
            bind-address = "127.0.0.1:{self.port}"
        """)
        return [program("influxd"), "-config", "config.toml"]

    def rows(self, query):
        """Each row as a mapping of its tags and columns, with times in microseconds."""
        answer = self.get("/query", db="plant", q=query, epoch="u").json()
        assert "error" not in answer, (query, answer)
        (result,) = answer["results"]
        assert result.get("error", "database not found").startswith("database not found"), (query, result)
        return [
            {**series.get("tags", {}), **dict(zip(series["columns"], row, strict=True))}
            for series in result.get("series", [])
            for row in series.get("values", [])
        ]


class VictoriaMetrics(_Service):
    health = "/health"

    def command(self):
        return [
            program("victoria-metrics"),
            "-storageDataPath=data",
            "-memory.allowedBytes=200MB",
            f"-httpListenAddr=127.0.0.1:{self.port}",
        ]

    def series(self, name):
        self.get("/internal/force_flush")
        lines = self.get("/api/v1/export", **{"match[]": f'{{__name__="{name}"}}'}).text.splitlines()
        return [json.loads(line) for line in lines]
