"""HTTP/1 messages on a raw socket, read strictly, for both clients and backends."""

import contextlib
import re
import socket
import ssl
import struct
from typing import Iterable, Iterator, Mapping

from tests.support.ports import split_address
from tests.support.waiting import PATIENCE

Fields = Mapping[str, str] | Iterable[tuple[str, str]]


class BrokenTransfer(ConnectionError):
    """The peer closed or reset in the middle of a message."""


class Headers(list[tuple[str, str]]):
    """Fields in the order and spelling in which they came; looked up in any case."""

    def __init__(self, fields: Fields = ()) -> None:
        super().__init__(fields.items() if isinstance(fields, Mapping) else fields)

    def all(self, name: str) -> list[str]:
        return [value for key, value in self if key.lower() == name.lower()]

    def get(self, name: str) -> str | None:
        """The field's values joined by commas, or None."""
        values = self.all(name)
        return ", ".join(values) if values else None

    def encode(self) -> bytes:
        return "".join(f"{name}: {value}\r\n" for name, value in self).encode("latin-1") + b"\r\n"


def chunk(data: bytes) -> bytes:
    return b"%x\r\n%s\r\n" % (len(data), data)


def last_chunk(trailers: Fields = ()) -> bytes:
    return b"0\r\n" + Headers(trailers).encode()


class Wire:
    """A connected socket with a read buffer."""

    def __init__(self, connected: socket.socket) -> None:
        self.socket = connected
        self.socket.settimeout(PATIENCE)
        if connected.family != socket.AF_UNIX:
            self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._unread = b""

    @classmethod
    def connect(cls, address: str, tls: ssl.SSLContext | None = None,
                server_name: str = "localhost", source: str | None = None,
                preamble: bytes = b"") -> "Wire":
        """`preamble` is sent ahead of any handshake."""
        if address.startswith("unix:"):
            connected = socket.socket(socket.AF_UNIX)
            connected.connect(address.removeprefix("unix:"))
        else:
            connected = socket.create_connection(split_address(address), PATIENCE,
                                                 (source, 0) if source else None)
        if preamble:
            connected.sendall(preamble)
        if tls:
            connected = tls.wrap_socket(connected, server_hostname=server_name)
        return cls(connected)

    def send(self, data: bytes) -> None:
        self.socket.sendall(data)

    def read_some(self, limit: int = 1 << 18) -> bytes:
        """What has arrived, or b"" once the peer has closed."""
        if not self._unread:
            return self.socket.recv(limit)
        data, self._unread = self._unread[:limit], self._unread[limit:]
        return data

    def read_to_end(self) -> bytes:
        """Everything until the peer closes or resets."""
        pieces = []
        with contextlib.suppress(ConnectionError, ssl.SSLEOFError):
            while piece := self.read_some():
                pieces.append(piece)
        return b"".join(pieces)

    def read_exactly(self, size: int) -> bytes:
        return b"".join(self._pieces(size))

    def read_line(self) -> str:
        while b"\r\n" not in self._unread:
            if not (data := self.socket.recv(1 << 16)):
                raise BrokenTransfer(f"closed after {self._unread[:200]!r}")
            self._unread += data
        line, _, self._unread = self._unread.partition(b"\r\n")
        assert b"\n" not in line and b"\r" not in line, f"a bare line end in {line!r}"
        return line.decode("latin-1")

    def read_fields(self) -> Headers:
        fields = Headers()
        while line := self.read_line():
            name, colon, value = line.partition(":")
            assert colon and re.fullmatch(r"[!-~]+", name), f"not a field: {line!r}"
            fields.append((name, value.strip(" \t")))
        return fields

    def read_body(self, headers: Headers, trailers: Headers, until_close: bool) -> Iterator[bytes]:
        """The pieces of a body as they arrive (RFC 9112 section 6.3). Fills `trailers`."""
        length, coding = headers.get("Content-Length"), headers.get("Transfer-Encoding")
        if coding is not None:
            assert coding.lower() == "chunked" and length is None, f"bad framing: {headers}"
            while size := int(self.read_line().partition(";")[0], 16):
                yield from self._pieces(size)
                assert self.read_line() == "", "a chunk is longer than its size"
            trailers.extend(self.read_fields())
        elif length is not None:
            yield from self._pieces(int(length))
        elif until_close:
            yield from iter(self.read_some, b"")

    def half_close(self) -> None:
        self.socket.shutdown(socket.SHUT_WR)

    def close(self) -> None:
        self.socket.close()

    def reset(self) -> None:
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self.socket.close()

    def _pieces(self, size: int) -> Iterator[bytes]:
        while size:
            if not (piece := self.read_some(min(size, 1 << 18))):
                raise BrokenTransfer(f"closed with {size} bytes to go")
            size -= len(piece)
            yield piece
