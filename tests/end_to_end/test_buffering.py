"""`buffering`: a backend waits for no client."""

import contextlib
import os
import pathlib
import random

from tests.support.case import ProxyTest, over_http1_and_http2, pool
from tests.support.handlers import answer, echo, switch_protocols
from tests.support.http2_backend import Http2Backend
from tests.support.waiting import wait_until

BODY = random.Random(1).randbytes(1_500_000)
LARGE = BODY * 16  # more than the kernel's buffers hold


class BufferingTest(ProxyTest):
    def start(self, *backends, spool=None, limits=None, **options):
        self.spool = self.directory / "spool"
        self.spool.mkdir()
        self.serve(pool(backends, buffering="on", **options), limits=limits or {},
                   spool={"directory": str(self.spool), **(spool or {})})
        return self.client()

    def spooled(self):
        """The sizes of the files that the proxy holds there."""
        sizes = []
        for link in pathlib.Path(f"/proc/{self.proxy.process.pid}/fd").iterdir():
            with contextlib.suppress(FileNotFoundError):
                if os.readlink(link).startswith(str(self.spool)):
                    sizes.append(link.stat().st_size)
        return sizes

    def post_in_chunks(self, client, body):
        stream = client.start("POST", has_body=True)
        if body:
            stream.send(body)
        stream.finish()
        return stream.response()


@over_http1_and_http2
class Buffering(BufferingTest):
    def test_a_body_of_unknown_length_reaches_the_backend_with_one(self):
        backend = self.backend(echo)
        client = self.start(backend)
        for size in (0, 5, 131072, 131073, len(BODY)):
            self.assertTrue(self.post_in_chunks(client, BODY[:size]).body == BODY[:size], size)
            self.assertEqual(backend.requests[-1].headers.get("Content-Length") or "0", str(size))

    def test_a_content_type_does_not_turn_it_off(self):
        backend = self.backend(echo)
        stream = self.start(backend).start("POST", "/", {"Content-Type": "text/event-stream"}, True)
        stream.send(b"abc")
        stream.finish()
        self.assertEqual(stream.response().body, b"abc")
        self.assertEqual(backend.requests[0].headers.get("Content-Length"), "3")

    def test_a_slow_upload_takes_no_backend_and_leaves_no_file(self):
        backend = self.backend(echo)
        slow = self.start(backend, max_in_flight=1).upload(len(BODY),
                                                           headers={"Expect": "100-continue"})
        self.assertEqual(slow.next_head().status, 100)
        slow.send(BODY[:-1])
        wait_until(self.spooled, "the body is spooled")
        self.assertEqual((self.client().get().status, len(backend.requests),
                          os.listdir(self.spool)),
                         (200, 1, []))
        self.proxy.reload(limits={"streams": 100})
        slow.send(BODY[-1:])
        slow.finish()
        self.assertTrue(slow.response().body == BODY)
        wait_until(lambda: not self.spooled(), "the file is closed")

    def test_a_slow_download_frees_its_backend(self):
        download = self.start(self.backend(answer(200, LARGE))).start()
        download.head()
        self.proxy.await_metric("backend_in_flight", 0)
        self.assertTrue(download.response().body == LARGE)

    def test_past_total_bytes_bodies_stream(self):
        backend = self.backend(echo)
        client = self.start(backend, spool={"total_bytes": "500KiB"})
        self.assertTrue(self.post_in_chunks(client, BODY).body == BODY)
        self.assertTrue(client.request("POST", body=BODY).body == BODY)
        backend.handler = answer(200, LARGE)
        download = client.start()
        download.head()
        self.assertLessEqual(sum(self.spooled()), 500 << 10)
        self.assertTrue(download.response().body == LARGE)


class Trouble(BufferingTest):
    def test_a_spool_that_cannot_be_written_fails_no_request(self):
        client = self.start(self.backend(echo))
        self.spool.rmdir()
        self.assertTrue(client.request("POST", body=LARGE).body == LARGE)
        self.proxy.await_log("cannot spool a body to .*, so it is streamed: no such file")

    def test_a_large_body_is_retried_but_a_post_that_was_sent_is_not(self):
        def fail_first(request):
            request.read_body()
            seen.append(request.method)
            request.wire.close() if seen.count(request.method) == 1 else echo(request)

        seen = []
        client = self.start(*self.backends(2, fail_first))
        self.assertTrue(client.request("PUT", body=BODY).body == BODY)
        self.assertEqual(client.request("POST", body=BODY).status, 502)
        self.assertEqual(seen, ["PUT", "PUT", "POST"])

    def test_an_http2_backend_gets_the_whole_body(self):
        client = self.start(self.backend(echo, Http2Backend), protocol="http2")
        for body in (b"", b"small", BODY):
            self.assertTrue(self.post_in_chunks(client, body).body == body)

    def test_a_body_over_the_limit_reaches_no_backend(self):
        backend = self.backend()
        client = self.start(backend, limits={"body_bytes": 1000})
        self.assert_proxy_error(self.post_in_chunks(client, BODY[:1001]), 413, "body_too_large")
        self.assertEqual(backend.accepted, 0)

    def test_live_streams_and_tunnels_are_not_buffered(self):
        backend = self.backend(switch_protocols)
        self.assertEqual(self.start(backend).upgrade().status, 101)
        for fields in ({"Content-Type": "text/event-stream"}, {"X-Accel-Buffering": "no"}):
            backend.handler = answer(200, LARGE, fields)
            download = self.client().start()
            self.assertTrue(len(download.read(len(BODY))) >= len(BODY))
            self.assertEqual(self.spooled(), [])
