"""A backend whose every byte a test can script."""

import contextlib
import itertools
import socket
import ssl
import threading
from typing import Callable, Iterator, cast

from tests.support.ports import free_address, split_address
from tests.support.waiting import wait_until
from tests.support.wire import Fields, Headers, Wire


class Request:
    """A request whose head has arrived. Its handler reads the body and answers on `wire`."""

    def __init__(self, backend: "Backend", wire: Wire, connection: int, sequence: int) -> None:
        self.backend = backend
        self.wire = wire
        self.connection = connection  # which of the backend's connections, from 1
        self.sequence = sequence  # which request on that connection, from 1
        self.method, self.target, self.version = wire.read_line().split(" ")
        self.headers = wire.read_fields()
        self.trailers = Headers()
        self.pieces: Iterator[bytes] = wire.read_body(self.headers, self.trailers, False)
        self.body = b""

    def read_body(self) -> bytes:
        self.body += b"".join(self.pieces)
        return self.body

    def send_head(self, status: int = 200, headers: Fields = ()) -> None:
        self.wire.send(self._head(status, Headers(headers)))

    def respond(self, status: int = 200, body: bytes | None = None, headers: Fields = ()) -> None:
        """Reads the rest of the request, then answers; by default with the backend's name."""
        self.read_body()
        body = self.backend.name.encode() if body is None else body
        head = self._head(status, Headers([*Headers(headers), ("Content-Length", str(len(body)))]))
        self.wire.send(head if self.method == "HEAD" else head + body)

    def _head(self, status: int, headers: Headers) -> bytes:
        headers.append(("X-Backend", self.backend.name))
        return b"HTTP/1.1 %d Scripted\r\n" % status + headers.encode()


Handler = Callable[[Request], object]


class Backend:
    """Calls `handler` for each request, on a thread for each connection.

    The connection stays open unless the handler closes `request.wire`.
    """

    def __init__(self, name: str, handler: Handler = Request.respond, address: str | None = None,
                 tls: ssl.SSLContext | None = None, record: bool = True) -> None:
        self.name = name
        self.handler = handler
        self.address = address or free_address()
        self.requests: list[Request] = []
        self.faults: list[Exception] = []  # malformed requests, and mistakes in handlers
        self.accepted = 0
        self._tls = tls
        self._record = record
        self._open: set[Wire] = set()
        self._acceptor: threading.Thread | None = None
        self.start()

    @property
    def open_connections(self) -> int:
        return len(self._open)

    def entry(self, **options: object) -> dict[str, object]:
        """This backend as an item of a pool's `backends`."""
        return {"name": self.name, "address": self.address, **options}

    def await_requests(self, count: int = 1) -> Request:
        """Returns the request of that number, once its head has arrived."""
        wait_until(lambda: len(self.requests) >= count, f"{self.name} has {count} requests")
        return self.requests[count - 1]

    def await_no_connections(self) -> None:
        wait_until(lambda: not self._open, f"every connection to {self.name} is closed")

    def start(self) -> None:
        if self.address.startswith("unix:"):
            self._listener = socket.create_server(self.address.removeprefix("unix:"),
                                                  family=socket.AF_UNIX, backlog=1024)
        else:
            family = socket.AF_INET6 if self.address.startswith("[") else socket.AF_INET
            self._listener = socket.create_server(split_address(self.address), family=family,
                                                  backlog=1024)
        self._acceptor = threading.Thread(target=self._accept, daemon=True)
        self._acceptor.start()

    def stop(self) -> None:
        """Refuses new connections and breaks the open ones, as if the process had died."""
        if self._acceptor:
            self._listener.shutdown(socket.SHUT_RDWR)
            self._acceptor.join()
            self._listener.close()
            self._acceptor = None
        self.drop_connections()

    def drop_connections(self) -> None:
        for wire in list(self._open):
            with contextlib.suppress(OSError):
                # Not SSLSocket's own, which would pull the session from under its reader.
                socket.socket.shutdown(wire.socket, socket.SHUT_RDWR)

    def converse(self, wire: Wire, connection: int) -> None:
        """All that is said on one connection. Another protocol overrides it."""
        for sequence in itertools.count(1):
            request = Request(self, wire, connection, sequence)
            if self._record:
                self.requests.append(request)
            self.handler(request)

    def _accept(self) -> None:
        with contextlib.suppress(OSError):
            while True:
                wire = Wire(self._listener.accept()[0])
                self.accepted += 1
                self._open.add(wire)
                threading.Thread(target=self._serve, args=(wire, self.accepted),
                                 daemon=True).start()

    def _serve(self, wire: Wire, connection: int) -> None:
        try:
            if self._tls:
                wire.socket = self._tls.wrap_socket(wire.socket, server_side=True)
            self.converse(wire, connection)
        except OSError:
            pass  # how every connection ends, whichever side closes it
        except Exception as fault:
            self.faults.append(fault)
        finally:
            wire.close()
            self._open.discard(wire)


class RawBackend(Backend):
    """Its handler is given each connection's Wire, and the connection closes when that returns."""

    def converse(self, wire: Wire, connection: int) -> None:
        cast(Callable[[Wire], object], self.handler)(wire)
