"""`compress`: which responses, in which coding, and how soon."""

import gzip
import random
import zlib

from tests.support import programs
from tests.support.case import ProxyTest, over_http1_and_http2, pool
from tests.support.handlers import Gate, answer, verbatim
from tests.support.wire import chunk, last_chunk

HTML = {"Content-Type": "text/html; charset=utf-8"}
GZIP = {"Accept-Encoding": "gzip"}
PAGE = random.Random(1).randbytes(400_000).hex().encode()


class CompressTest(ProxyTest):
    def start(self, handler, compress="on", **options):
        self.served = self.backend(handler)
        self.serve(pool([self.served], **options), routes=[{"pool": "web", "compress": compress}])
        return self.client()


@over_http1_and_http2
class Bodies(CompressTest):
    def test_each_coding_gives_the_body_back_and_the_headers_say_so(self):
        client = self.start(answer(200, PAGE, HTML | {"ETag": '"1"', "Accept-Ranges": "bytes"}),
                            buffering="on")
        for coding in ("zstd", "gzip", "zstd"):
            got = client.get("/", {"Accept-Encoding": coding})
            self.assertLess(len(got.body), len(PAGE) * 0.7)
            self.assertTrue(programs.run(coding, "-d", stdin=got.body).stdout == PAGE)
            for response in (got, client.request("HEAD", "/", {"Accept-Encoding": coding})):
                self.assertEqual([response.headers.get(each) for each in (
                    "Content-Encoding", "Vary", "ETag", "Accept-Ranges", "Content-Length")],
                    [coding, "Accept-Encoding", 'W/"1"', None, None])

    def test_what_has_come_is_sent_when_the_backend_pauses(self):
        gate = Gate()

        def pause(request):
            request.send_head(200, HTML | {"Transfer-Encoding": "chunked"})
            request.wire.send(chunk(b"first"))
            gate.wait()
            request.wire.send(chunk(b"last") + last_chunk({"X-Sum": "1"}))

        stream = self.start(pause, buffering="on").start("GET", "/", GZIP)
        inflater, text = zlib.decompressobj(31), b""
        while text != b"first":
            text += inflater.decompress(next(stream.pieces()))
        gate.open()
        rest = stream.response()
        self.assertEqual((inflater.decompress(rest.body), inflater.eof, rest.trailers.get("X-Sum")),
                         (b"last", True, "1"))


class Choices(CompressTest):
    def test_the_clients_weights_choose_the_coding(self):
        client = self.start(answer(200, PAGE[:2000], HTML))
        for offer, coding in {"gzip, deflate, br, zstd": "zstd", "zstd;q=0.5, GZIP": "gzip",
                              "*": "zstd",
                              "*, zstd;q=0": "gzip", "gzip;q=0.000": None, "br": None, "": None,
                              "identity, gzip;q=0.1": None, "gzip;q=x": None}.items():
            headers = client.get("/", {"Accept-Encoding": offer}).headers
            self.assertEqual((headers.get("Content-Encoding"), headers.get("Vary")),
                             (coding, "Accept-Encoding"), offer)

    def test_some_responses_are_left_alone(self):
        client = self.start(None)
        for status, size, fields in (
                (200, 1023, HTML), (200, 2000, {}), (200, 2000, {"Content-Type": "image/png"}),
                (206, 2000, HTML), (200, 2000, HTML | {"Content-Encoding": "br"}),
                (200, 2000, HTML | {"Cache-Control": "public, no-transform"}),
                (200, 2000, {"Content-Type": "text/event-stream"})):
            self.served.handler = answer(status, PAGE[:size], fields)
            self.assertEqual(client.get("/", GZIP).body, PAGE[:size], fields)
        self.served.handler = answer(304, b"", {"ETag": '"1"'})
        headers = client.get("/", GZIP | {"If-None-Match": 'W/"1"'}).headers
        self.assertEqual((headers.get("Vary"), headers.get("ETag")), ("Accept-Encoding", 'W/"1"'))

    def test_the_settings_choose_types_sizes_and_codings(self):
        client = self.start(answer(200, b"small", {"Content-Type": "image/png"}),
                            {"encodings": ["gzip"], "min_bytes": 0, "types": ["image/*"]})
        self.assertEqual(gzip.decompress(client.get("/", {"Accept-Encoding": "zstd, gzip"}).body),
                         b"small")

    def test_a_body_that_is_cut_short_does_not_look_whole(self):
        client = self.start(verbatim(b"HTTP/1.1 200 OK\r\nContent-Type: text/html\r\n"
                                     b"Content-Length: 9000\r\n\r\nsome", close=True))
        self.assertRaises(ConnectionError, client.get, "/", GZIP)

    def test_past_the_bound_on_memory_responses_go_as_they_are(self):
        def hold(request):
            request.send_head(200, HTML | {"Transfer-Encoding": "chunked"})
            request.wire.read_to_end()

        self.start(hold)
        client = self.http2_in_clear()
        streams = [client.start("GET", "/", {"Accept-Encoding": "zstd"}) for _ in range(140)]
        codings = [each.head().headers.get("Content-Encoding") for each in streams]
        self.assertIn(codings.count("zstd"), range(1, 129))
