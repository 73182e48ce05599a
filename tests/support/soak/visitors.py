"""Clients that check every answer."""

import collections
import contextlib
import random
import time
from typing import Callable

from tests.support.client import Client, Response, Stream
from tests.support.http1 import Http1Client
from tests.support.http2 import Http2Client
from tests.support.soak.fleet import Fleet, body_for
from tests.support.soak.site import Site

MIB = 1 << 20
SIZES = [0, 100, 100, 1000, 1000, 1000, 20000, 70000, 500000]


def random_target() -> str:
    return f"/{random.getrandbits(64):x}/{random.choice(SIZES)}"


class Visitor:
    """One connection's worth of requests. What a killed backend may cause is counted, and any
    other fault raises."""

    def __init__(self, site: Site, fleet: Fleet) -> None:
        self._site = site
        self._fleet = fleet
        self._is_told_to_leave = False  # by a process that has been replaced
        self.counts: collections.Counter[str] = collections.Counter()

    def visit(self) -> None:
        by_tcp = random.random() < 0.2
        # A TCP connection has one backend all along, so a kill at any time since may cut it.
        opened = time.monotonic() if by_tcp else None
        actions = [self._download] * 3 + [self._upload] + ([] if by_tcp else [self._call])
        self._is_told_to_leave = False
        self.counts["TCP connections"] += by_tcp
        connect = self._site.connect_by_tcp if by_tcp else self._site.connect
        with contextlib.closing(connect()) as client:
            for _ in range(random.randrange(30)):
                if not self._attempt(random.choice(actions), client, opened):
                    return
            tunnels = isinstance(client, Http1Client) and random.random() < 0.3
            self._attempt(self._tunnel if tunnels else self._abort, client, opened)

    def _attempt(self, action: Callable[[Client], None], client: Client,
                 opened: float | None) -> bool:
        """Returns whether the connection takes another request."""
        began = opened or time.monotonic()
        try:
            action(client)
        except ConnectionError:
            if not self._fleet.was_disturbed_since(began):
                raise
            self.counts["cut by a kill"] += 1
            return False
        self.counts[action.__name__.strip("_") + "s"] += 1
        return not (client.goaway if isinstance(client, Http2Client) else self._is_told_to_leave)

    def _download(self, client: Client) -> None:
        targets = [random_target() for _ in range(3 if isinstance(client, Http2Client) else 1)]
        for target, stream in [(target, client.start("GET", target)) for target in targets]:
            self._verify(stream, target, b"")

    def _upload(self, client: Client) -> None:
        target, upload = random_target(), random.randbytes(1 + random.choice(SIZES))
        stream = (client.upload(len(upload), "POST", target) if random.random() < 0.5
                  else client.start("POST", target, has_body=True))
        stream.send(upload)
        stream.finish()
        if stream.head().status == 502:
            raise ConnectionError("a POST was answered with 502")
        self._verify(stream, target, upload)

    def _call(self, client: Client) -> None:
        """Like a gRPC call: a streamed body each way, and the status in a trailer."""
        message = random.randbytes(1 + random.choice(SIZES))
        stream = client.start("POST", "/echo", {"Content-Type": "application/grpc",
                                                "TE": "trailers"}, has_body=True)
        stream.send(message)
        stream.finish()
        response = self._read(stream)
        assert response.body == message, f"a call's echo differs: {response.headers}"
        assert response.trailers.get("grpc-status") == "0", "a call has lost its status"

    def _tunnel(self, client: Client) -> None:
        status = client.get("/", {"Connection": "Upgrade", "Upgrade": "echo"}).status
        assert status == 101, f"an upgrade was answered with {status}"
        for _ in range(5):
            message = random.randbytes(random.randint(1, 20000))
            client.wire.send(message)
            assert client.wire.read_exactly(len(message)) == message, "a tunnel's echo differs"

    def _abort(self, client: Client) -> None:
        if random.random() < 0.5:
            stream = client.upload(100000, "POST", random_target())
            stream.send(bytes(random.randint(1, 50000)))
        else:
            stream = client.start("GET", f"/aborted/{4 * MIB}")
            stream.read(random.choice([0, 1, 100000]))
        random.choice([stream.abort, client.wire.reset])()

    def _read(self, stream: Stream) -> Response:
        response = stream.response()
        self._is_told_to_leave = response.headers.get("Connection") == "close"
        return response

    def _verify(self, stream: Stream, target: str, upload: bytes) -> None:
        response = self._read(stream)
        assert response.status == 200, f"{target}: {response.status} {response.body[:100]!r}"
        assert response.body == body_for(target, upload), f"{target}: another request's response"


class Watchman:
    """Asks what a supervisor, a new client and Prometheus would, and keeps the longest waits."""

    def __init__(self, site: Site) -> None:
        self._questions: dict[str, Callable[[], Response]] = {
            "/healthz": lambda: site.proxy.admin_get("/healthz"),
            "/metrics": lambda: site.proxy.admin_get("/metrics"),
            "a new client": site.ask_as_a_new_client}
        self.longest = dict.fromkeys(self._questions, 0.0)

    def ask(self) -> None:
        for name, question in self._questions.items():
            began = time.monotonic()
            status = question().status
            assert status == 200, f"{name} got {status}"
            self.longest[name] = max(self.longest[name], time.monotonic() - began)
