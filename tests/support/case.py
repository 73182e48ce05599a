"""The base of every end-to-end test."""

import functools
import pathlib
import resource
import sys
import tempfile
import unittest
from typing import Any, Iterable

from tests.support.backend import Backend, Handler, Request
from tests.support.certificates import Authority, Certificate
from tests.support.client import Client, Response
from tests.support.http1 import Http1Client
from tests.support.http2 import Http2Client
from tests.support.proxy import SANITIZED, Proxy, Settings
from tests.support.waiting import wait_until
from tests.support.wire import Wire

# A login shell allows 1,024, and some tests hold more connections than that.
_, _MOST_DESCRIPTORS = resource.getrlimit(resource.RLIMIT_NOFILE)
resource.setrlimit(resource.RLIMIT_NOFILE, (min(_MOST_DESCRIPTORS, 16384), _MOST_DESCRIPTORS))

# UBSan opens a pipe to check an object's type, and reports a false error if it cannot.
uses_up_descriptors = unittest.skipIf(SANITIZED, "the sanitizers need descriptors of their own")


def pool(backends: Iterable[Any], **options: Any) -> Settings:
    """A pool's settings. A backend is a scripted one, or an item as the file has it."""
    items = [each.entry() if isinstance(each, Backend) else each for each in backends]
    return {"backends": items, **options}


class ProxyTest(unittest.TestCase):
    """Gives each test a directory and a proxy to start.

    After the test, once its clients and backends have gone, no load may be left, no backend may
    have seen a malformed request, and the proxy must exit cleanly. A failure shows the log.
    """

    scheme = "http"  # of the listener that `client` speaks to

    def setUp(self) -> None:
        self.directory = pathlib.Path(self.enterContext(tempfile.TemporaryDirectory()))
        self._proxies: list[Proxy] = []
        self._backends: list[Backend] = []
        self._wires: list[Wire] = []
        self.addCleanup(self._finish)
        self.proxy = self.another_proxy()
        if self.scheme == "https":
            self.use_tls(self.certificate)

    def run(self, result: Any = None) -> Any:
        self._logs = ""
        result = result or self.defaultTestResult()
        before = len(result.failures) + len(result.errors)
        super().run(result)
        if len(result.failures) + len(result.errors) > before:
            print(f"--- the proxy's log in {self.id()}\n{self._logs}---", file=sys.stderr)
        return result

    @functools.cached_property
    def authority(self) -> Authority:
        return Authority(self.directory)

    @functools.cached_property
    def certificate(self) -> Certificate:
        return self.authority.issue()

    def use_tls(self, *certificates: Certificate) -> None:
        """Makes the proxy's listener a TLS one; call it before `serve`."""
        self.proxy.settings["listeners"][0]["tls"] = {
            "certificates": [each.entry() for each in certificates]}

    def another_proxy(self) -> Proxy:
        home = self.directory / f"proxy{len(self._proxies)}"
        home.mkdir()
        self._proxies.append(Proxy(home))
        return self._proxies[-1]

    def backend(self, handler: Handler = Request.respond, kind: type[Backend] = Backend,
                **options: Any) -> Backend:
        """A scripted backend. They are named "a", "b", "c" and so on."""
        self._backends.append(kind(chr(ord("a") + len(self._backends)), handler, **options))
        return self._backends[-1]

    def backends(self, count: int, handler: Handler = Request.respond) -> list[Backend]:
        return [self.backend(handler) for _ in range(count)]

    def serve(self, web: Settings, **settings: Any) -> None:
        """Starts the proxy with one pool, "web"."""
        self.proxy.start(pools={"web": web}, **settings)

    def serve_one(self, handler: Handler = Request.respond, **settings: Any) -> Backend:
        """Starts the proxy before one backend."""
        backend = self.backend(handler)
        self.serve(pool([backend]), **settings)
        return backend

    def change_pool(self, web: Settings) -> None:
        self.proxy.reload(pools={"web": web})

    def connect(self, address: str | None = None, **options: Any) -> Wire:
        self._wires.append(Wire.connect(address or self.proxy.address, **options))
        return self._wires[-1]

    def http1(self, address: str | None = None, **options: Any) -> Http1Client:
        return Http1Client(self.connect(address, **options))

    def http2(self, address: str | None = None, **options: Any) -> Http2Client:
        tls = self.authority.client_context("h2")
        return Http2Client(self.connect(address, tls=tls, **options))

    def http2_in_clear(self, address: str | None = None, **options: Any) -> Http2Client:
        return Http2Client(self.connect(address, **options))

    def client(self, address: str | None = None, **options: Any) -> Client:
        """A new connection to the listener under test."""
        return (self.http2 if self.scheme == "https" else self.http1)(address, **options)

    def assert_proxy_error(self, response: Response, status: int, reason: str) -> None:
        """The proxy itself answered so, with a cause in plain text, and counted it."""
        self.assertEqual(response.status, status, response.body[:200])
        self.assertRegex(response.headers.get("Content-Type") or "", "^text/plain")
        self.assertTrue(response.body.strip())
        wait_until(lambda: self.proxy.metric("proxy_errors_total", code=str(status), reason=reason),
                   f"{reason} is counted")

    def assert_closed(self, wire: Wire) -> None:
        """The peer closes the connection and sends nothing more."""
        self.assertEqual(wire.read_to_end()[:200], b"")

    def _finish(self) -> None:
        for wire in self._wires:
            wire.close()
        for backend in self._backends:
            backend.stop()
        started = [proxy for proxy in self._proxies if hasattr(proxy, "process")]
        try:
            for proxy in started:
                if proxy.process.poll() is None:
                    wait_until(lambda: not any(proxy.metrics().by_backend("backend_in_flight")
                                               .values()), "no request is in flight")
                proxy.stop()
        finally:
            for proxy in started:
                proxy.process.kill()
                proxy.process.wait()
                self._logs += proxy.log()[-8000:]
        self.assertEqual([fault for each in self._backends for fault in each.faults], [])


def over_http1_and_http2(tests: type[ProxyTest]) -> type[ProxyTest]:
    """Adds a twin of the class to its module, whose `client` speaks HTTP/2 over TLS."""
    name = f"{tests.__name__}OverHttp2"
    twin = type(name, (tests,), {"scheme": "https", "__module__": tests.__module__})
    setattr(sys.modules[tests.__module__], name, twin)
    return tests
