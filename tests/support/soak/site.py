"""The proxy before all kinds of backend, and what its operator does to it."""

import contextlib
import pathlib
import random
import shutil
import time
from typing import Iterator

from tests.support import programs
from tests.support.certificates import Authority
from tests.support.client import Client, Response
from tests.support.http1 import Http1Client
from tests.support.http2 import Http2Client
from tests.support.load import fast_backends
from tests.support.ports import free_address, split_address
from tests.support.proxy import Process, Proxy, Settings
from tests.support.soak.fleet import Fleet
from tests.support.waiting import wait_until
from tests.support.wire import Wire

STRATEGIES = ["random", "power_of_two", "round_robin", "least_loaded", "peak_ewma",
              {"type": "rendezvous", "key": "uri"}, {"type": "consistent_hash", "key": "uri"},
              {"type": "consistent_hash", "key": "host", "max_load_factor": 1.25}]


class Site:
    """Requests go to the fleet; but /fast to nginx, and /echo to nghttpd by HTTP/2."""

    def __init__(self, directory: pathlib.Path, fleet: Fleet) -> None:
        self._directory = directory
        self._fleet = fleet
        self._authority = Authority(directory)
        self._secure, self._raw, self._echo = free_address(), free_address(), free_address()
        self._http1 = self._authority.client_context("http/1.1")
        self._http2 = self._authority.client_context("h2")
        self.proxy = Proxy(directory)
        self.replaced: list[Process] = []
        self.save_waits: list[float] = []  # until each was seen in force

    @contextlib.contextmanager
    def running(self, workers: int) -> Iterator[None]:
        self.renew_certificate()
        self.proxy.keep_pid_file()
        self.proxy.settings["listeners"] += [
            {"address": self._raw, "mode": "tcp", "pool": "raw"},
            {"address": self._secure,
             "tls": {"certificates": [{"cert": "site.pem", "key": "site.key"}]}}]
        with (fast_backends(self._directory) as self._fast,
              programs.serving(self._echo, "nghttpd", "--no-tls", "--address=127.0.0.1",
                               "--echo-upload", "--trailer=grpc-status: 0",
                               "--max-concurrent-streams=4", split_address(self._echo)[1])):
            self.proxy.start(workers=workers, access_log={"path": "/dev/null"}, **self._draw())
            try:
                yield
            finally:
                for process in (*self.replaced, self.proxy.process):
                    process.kill()

    def connect(self) -> Client:
        kind = random.randrange(3)
        if kind == 0:
            return Http2Client(Wire.connect(self._secure, self._http2))
        return Http1Client(Wire.connect(self._secure, self._http1) if kind == 1
                           else Wire.connect(self.proxy.address))

    def connect_by_tcp(self) -> Client:
        return Http1Client(Wire.connect(self._raw))

    def ask_as_a_new_client(self) -> Response:
        with contextlib.closing(Http1Client(Wire.connect(self.proxy.address))) as client:
            return client.get("/fast")

    def edit(self) -> None:
        luck = random.random()
        if luck < 0.1:
            self.renew_certificate()
        elif luck < 0.2:
            self.proxy.file.write_text(self.proxy.text()[:-20])
        else:
            self._save(in_place=luck < 0.6)

    def upgrade(self) -> None:
        self._save(in_place=False)  # a new process needs a good file
        self.replaced.append(self.proxy.upgrade())

    def renew_certificate(self) -> None:
        certificate = self._authority.issue()
        shutil.move(certificate.cert, self._directory / "site.pem")
        shutil.move(certificate.key, self._directory / "site.key")

    def _save(self, in_place: bool) -> None:
        number = str(len(self.save_waits) + 1)
        text = self.proxy.text(**self._draw(number))
        began = time.monotonic()
        if in_place:
            self.proxy.file.write_text(text)
        else:
            self.proxy.save(text)
        wait_until(lambda: self.ask_as_a_new_client().headers.get("X-Save") == number,
                   f"save {number} is applied")
        self.save_waits.append(time.monotonic() - began)

    def _draw(self, save: str = "0") -> Settings:
        web: Settings = {
            "backends": [{"address": address, "weight": random.randint(1, 3)}
                         for address in random.sample(self._fleet.addresses, 4)],
            "strategy": random.choice(STRATEGIES),
            "ejection": {"duration": "500ms"}}
        if random.random() < 0.5:
            web["health_check"] = {"path": "/health/0", "interval": "200ms", "timeout": "5s"}
        if random.random() < 0.3:
            web["sticky"] = {"key": "path", "max_entries": 1000}
        connects = {"type": "tcp", "interval": "200ms", "timeout": "5s"}
        pools = {"web": web,
                 "raw": {"backends": random.sample(self._fleet.addresses, 4),
                         "health_check": connects},
                 "fast": {"backends": random.sample(self._fast, random.randint(1, 2))},
                 "echo": {"protocol": "http2", "backends": [
                     {"name": name, "address": self._echo} for name in random.sample("abc", 2)]}}
        return {"pools": pools, "routes": [
            {"path_prefix": "/fast", "pool": "fast", "response_headers": {"set": {"X-Save": save}}},
            {"path_prefix": "/echo", "pool": "echo"}, {"pool": "web"}]}
