"""An HTTP/2 client on one thread. A stream's window opens only as its body is read."""

import collections
import contextlib
import ssl
from typing import Any, Callable, Iterator

import h2.config  # type: ignore[import]
import h2.connection  # type: ignore[import]
import h2.events  # type: ignore[import]
import h2.exceptions  # type: ignore[import]
import h2.settings  # type: ignore[import]

from tests.support.client import Client, Response, Stream
from tests.support.wire import BrokenTransfer, Fields, Headers, Wire

STREAM_WINDOW = 1 << 20
CANCEL = 8


class StreamReset(BrokenTransfer):
    def __init__(self, code: int) -> None:
        super().__init__(f"the stream was reset with code {code}")
        self.code = code


def _encode(fields: Fields) -> list[tuple[bytes, bytes]]:
    return [(name.encode("latin-1"), value.encode("latin-1")) for name, value in Headers(fields)]


def _decode(fields: list[tuple[bytes, bytes]]) -> Headers:
    return Headers((name.decode("latin-1"), value.decode("latin-1")) for name, value in fields)


def _lower(fields: Fields) -> Headers:
    return Headers((name.lower(), value) for name, value in Headers(fields))


class Http2Stream(Stream):
    def __init__(self, client: "Http2Client", number: int) -> None:
        super().__init__()
        self.number = number
        self.events: collections.deque[Any] = collections.deque()
        self.was_reset = False
        self._client = client
        self._h2 = client.h2

    def window(self) -> int:
        return int(self._h2.local_flow_control_window(self.number))

    def send(self, data: bytes) -> None:
        """Stops early if the server resets the stream (RFC 9113 section 8.1)."""
        rest = memoryview(data)
        while rest:
            self._client.receive_until(lambda: self.was_reset or self.window() > 0)
            if self.was_reset:
                return
            size = min(self.window(), self._h2.max_outbound_frame_size)
            self._h2.send_data(self.number, bytes(rest[:size]))
            self._client.flush()
            rest = rest[size:]

    def finish(self, trailers: Fields = ()) -> None:
        if self.was_reset:
            return
        if trailers:
            self._h2.send_headers(self.number, _encode(_lower(trailers)), end_stream=True)
        else:
            self._h2.end_stream(self.number)
        self._client.flush()

    def abort(self) -> None:
        with contextlib.suppress(h2.exceptions.StreamClosedError):
            self._h2.reset_stream(self.number, CANCEL)
        self._client.flush()

    def _next_event(self) -> Any:
        self._client.receive_until(lambda: bool(self.events))
        event = self.events.popleft()
        if isinstance(event, h2.events.StreamReset):
            raise StreamReset(event.error_code)
        return event

    def _read_head(self) -> Response:
        fields = _decode(self._next_event().headers)
        return Response(int(fields[0][1]), Headers(fields[1:]))

    def _read_body(self, response: Response) -> Iterator[bytes]:
        while not isinstance(event := self._next_event(), h2.events.StreamEnded):
            if isinstance(event, h2.events.TrailersReceived):
                response.trailers.extend(_decode(event.headers))
            elif event.data:
                self._h2.acknowledge_received_data(event.flow_controlled_length, self.number)
                self._client.flush()
                yield event.data
        del self._client.streams[self.number]


class _Connection(h2.connection.H2Connection):  # type: ignore[misc]
    def _receive_goaway_frame(self, frame: Any) -> tuple[list[Any], list[Any]]:
        """The library would end every stream here; RFC 9113 section 6.8 lets them finish."""
        event = h2.events.ConnectionTerminated()
        event.error_code, event.last_stream_id = frame.error_code, frame.last_stream_id
        return [], [event]


class Http2Client(Client):
    def __init__(self, wire: Wire) -> None:
        if isinstance(wire.socket, ssl.SSLSocket):
            assert wire.socket.selected_alpn_protocol() == "h2"
        self.wire = wire
        self.streams: dict[int, Http2Stream] = {}
        self.goaway: Any = None
        self._pongs = 0
        # What goes out is not checked, so that tests can send what a server must refuse.
        self.h2: Any = _Connection(h2.config.H2Configuration(
            validate_outbound_headers=False, normalize_outbound_headers=False,
            normalize_inbound_headers=False))
        self.h2.initiate_connection()
        self.h2.update_settings({h2.settings.SettingCodes.INITIAL_WINDOW_SIZE: STREAM_WINDOW,
                                 h2.settings.SettingCodes.MAX_HEADER_LIST_SIZE: 1 << 22})
        self.h2.increment_flow_control_window(1 << 30)
        self.flush()

    def start_verbatim(self, fields: Fields, has_body: bool = False) -> Http2Stream:
        """Opens a stream with exactly these fields, pseudo-headers included."""
        stream = Http2Stream(self, self.h2.get_next_available_stream_id())
        self.streams[stream.number] = stream
        self.h2.send_headers(stream.number, _encode(fields), end_stream=not has_body)
        self.flush()
        return stream

    def ping(self) -> None:
        """Returns once the server has read all that was sent before."""
        pongs = self._pongs
        self.h2.ping(b"evenkeel")
        self.flush()
        self.receive_until(lambda: self._pongs > pongs)

    def flush(self) -> None:
        if data := self.h2.data_to_send():
            # A server that has closed may have left frames to read; the read reports the close.
            with contextlib.suppress(ConnectionError, ssl.SSLEOFError, ssl.SSLZeroReturnError):
                self.wire.send(data)

    def receive_until(self, condition: Callable[[], object]) -> None:
        while not condition():
            try:
                data = self.wire.read_some()
            except ssl.SSLError as error:  # a reset can come in the middle of a record
                raise BrokenTransfer(str(error)) from error
            if not data:
                raise BrokenTransfer(f"the connection was closed; GOAWAY: {self.goaway}")
            for event in self.h2.receive_data(data):
                self._dispatch(event)
            self.flush()

    def _dispatch(self, event: Any) -> None:
        if isinstance(event, h2.events.ConnectionTerminated):
            self.goaway = event
        elif isinstance(event, h2.events.PingAckReceived):
            self._pongs += 1
        elif not isinstance(event, h2.events.WindowUpdated):
            if stream := self.streams.get(getattr(event, "stream_id", 0)):
                stream.was_reset |= isinstance(event, h2.events.StreamReset)
                stream.events.append(event)

    def _open(self, method: str, target: str, headers: Headers, has_body: bool) -> Stream:
        pseudo = [(":method", method), (":scheme", "https"),
                  (":authority", headers.get("Host") or ""), (":path", target)]
        rest = [field for field in _lower(headers) if field[0] != "host"]
        return self.start_verbatim(pseudo + rest, has_body)
