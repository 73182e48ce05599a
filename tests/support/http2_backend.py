"""A backend that speaks HTTP/2, and whose every frame a test can script."""

import contextlib
import threading
from typing import Any, Callable, cast

import h2.config  # type: ignore[import]
import h2.connection  # type: ignore[import]
import h2.events  # type: ignore[import]
import h2.exceptions  # type: ignore[import]
import h2.settings  # type: ignore[import]
from hyperframe import frame  # type: ignore[import]

from tests.support.backend import Backend
from tests.support.waiting import PATIENCE
from tests.support.wire import Fields, Headers, Wire


class Link:
    """One connection. `changed` guards it, and all of its calls."""

    def __init__(self, wire: Wire, number: int, most_streams: int) -> None:
        self.wire = wire
        self.number = number
        self.changed = threading.Condition()
        self.is_open = True
        self.is_deaf = False  # to all that it is sent, as if its host had vanished
        self.pings = 0
        self.h2: Any = h2.connection.H2Connection(h2.config.H2Configuration(
            client_side=False, header_encoding="latin-1", validate_outbound_headers=False,
            normalize_outbound_headers=False, normalize_inbound_headers=False))
        self.h2.local_settings = h2.settings.Settings(False, {
            h2.settings.SettingCodes.MAX_CONCURRENT_STREAMS: most_streams})
        self.h2.initiate_connection()
        self.h2.increment_flow_control_window(1 << 30)

    def flush(self) -> None:
        self.wire.send(self.h2.data_to_send())

    def wait_for(self, condition: Callable[[], object]) -> None:
        assert self.changed.wait_for(lambda: condition() or not self.is_open, 4 * PATIENCE)
        if not self.is_open:
            raise ConnectionError("the connection has closed")

    def go_away(self, last_stream: int) -> None:
        """Past the library, which would end the streams that may finish."""
        with self.changed:
            self.wire.send(frame.GoAwayFrame(0, last_stream_id=last_stream).serialize())


class Call:
    """A request whose head has arrived. Its window opens only while its body is being read."""

    def __init__(self, backend: Backend, link: Link, event: Any) -> None:
        self.backend = backend
        self.link = link
        self.number = event.stream_id
        self.headers = Headers(event.headers)
        self.never_indexed = {each[0] for each in event.headers if not each.indexable}
        self.target = self.headers.get(":path")
        self.trailers = Headers()
        self.body = bytearray()
        self.unread = 0
        self.has_ended = False
        self.reset_code: int | None = None
        self.sent = 0

    def read_body(self) -> bytes:
        with self.link.changed:
            while not self.has_ended:
                self.link.wait_for(lambda: self.unread or self.has_ended)
                self.link.h2.acknowledge_received_data(self.unread, self.number)
                self.unread = 0
                self.link.flush()
        return bytes(self.body)

    def send_fields(self, fields: Fields, end: bool = False) -> None:
        with self.link.changed:
            self.link.h2.send_headers(self.number, Headers(fields), end_stream=end)
            self.link.flush()

    def send_head(self, status: int = 200, headers: Fields = (), end: bool = False) -> None:
        self.send_fields([(":status", str(status)), *Headers(headers),
                          ("x-backend", self.backend.name)], end)

    def send(self, data: bytes, end: bool = False) -> None:
        def window() -> int:
            return min(int(self.link.h2.local_flow_control_window(self.number)), 1 << 14)
        rest = memoryview(data)
        with self.link.changed:
            while rest:
                self.link.wait_for(lambda: self.reset_code is not None or window())
                piece = bytes(rest[:window()])
                self.link.h2.send_data(self.number, piece)
                self.link.flush()
                self.sent += len(piece)
                rest = rest[len(piece):]
            if end:
                self.link.h2.end_stream(self.number)
                self.link.flush()

    def respond(self, status: int = 200, body: bytes | None = None, headers: Fields = ()) -> None:
        """Reads the rest of the request, then answers; by default with the backend's name."""
        self.read_body()
        self.send_head(status, headers)
        self.send(self.backend.name.encode() if body is None else body, end=True)

    def reset(self, code: int) -> None:
        with self.link.changed:
            self.link.h2.reset_stream(self.number, code)
            self.link.flush()


class Http2Backend(Backend):
    """Calls its handler with each Call, on a thread for each. Those are its `requests`."""

    def __init__(self, *arguments: Any, most_streams: int = 100, **options: Any) -> None:
        self.most_streams = most_streams
        self.links: list[Link] = []
        super().__init__(*arguments, **options)

    def converse(self, wire: Wire, connection: int) -> None:
        link = Link(wire, connection, self.most_streams)
        calls: dict[int, Call] = {}
        if self._record:
            self.links.append(link)
        wire.socket.settimeout(None)
        try:
            link.flush()
            while data := wire.read_some():
                with link.changed:
                    for event in [] if link.is_deaf else link.h2.receive_data(data):
                        self._note(link, calls, event)
                    link.flush()
                    link.changed.notify_all()
        finally:
            with link.changed:
                link.is_open = False
                link.changed.notify_all()

    def _note(self, link: Link, calls: dict[int, Call], event: Any) -> None:
        call = calls.get(getattr(event, "stream_id", 0))
        if isinstance(event, h2.events.PingReceived):
            link.pings += 1
        elif isinstance(event, h2.events.RequestReceived):
            call = calls[event.stream_id] = Call(self, link, event)
            if self._record:
                self.requests.append(cast(Any, call))
            threading.Thread(target=self._handle, args=(call,), daemon=True).start()
        elif call is None:
            return
        elif isinstance(event, h2.events.DataReceived):
            call.body += event.data
            call.unread += event.flow_controlled_length
        elif isinstance(event, h2.events.TrailersReceived):
            call.trailers.extend(event.headers)
        elif isinstance(event, h2.events.StreamEnded):
            call.has_ended = True
        elif isinstance(event, h2.events.StreamReset):
            call.reset_code = event.error_code

    def _handle(self, call: Call) -> None:
        try:
            with contextlib.suppress(OSError, h2.exceptions.ProtocolError):  # it was cancelled
                self.handler(cast(Any, call))
        except Exception as fault:
            self.faults.append(fault)
