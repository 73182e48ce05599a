"""The scenes of gRPC's interoperability tests that need no credentials, in plain bytes."""

import queue

import grpc

from tests.end_to_end.test_grpc import Code, GrpcTest
from tests.support.waiting import PATIENCE

REQUEST_SIZES = (27182, 8, 1828, 45904)
RESPONSE_SIZES = (31415, 9, 2653, 58979)
GZIP = grpc.Compression.Gzip


def asking_for(size, padding=0):
    return b"%d " % size + bytes(padding)


def sized(requests, context):
    given = dict(context.invocation_metadata())
    if "compress" in given:
        context.set_compression(GZIP)
    context.send_initial_metadata([each for each in given.items() if each[0] == "echo-initial"])
    context.set_trailing_metadata([(key, given[f"echo-{key}"])
                                   for key in ("trailing-bin", "authorization")
                                   if f"echo-{key}" in given])
    for request in requests:
        yield from (bytes(int(size)) for size in request.partition(b" ")[0].split(b","))


def end_with_status(requests, context):
    context.abort(Code.UNKNOWN, next(requests).decode())


class Interop(GrpcTest):
    def setUp(self):
        super().setUp()
        self.server = self.service()
        self.server.sized, self.server.status = sized, end_with_status
        self.serve_grpc(self.server)

    def duplex(self, method="sized", **options):
        said = queue.Queue()
        self.addCleanup(said.put, None)
        options.setdefault("timeout", PATIENCE)
        return said, self.channel.stream_stream(f"/Test/{method}")(iter(said.get, None), **options)

    def test_empty_unary(self):
        self.assertEqual(self.call("echo"), b"")

    def test_large_unary_plain_and_compressed_by_either_side(self):
        for options in ({}, {"compression": GZIP}, {"metadata": [("compress", "1")]}):
            call = self.channel.unary_unary("/Test/sized")
            self.assertEqual(len(call(asking_for(314159, 271828), **options)), 314159)

    def test_client_streaming_plain_and_compressed(self):
        for options in ({}, {"compression": GZIP}):
            joined = self.channel.stream_unary("/Test/join")(map(bytes, REQUEST_SIZES), **options)
            self.assertEqual(len(joined), 74922)

    def test_server_streaming_plain_and_compressed(self):
        request = b",".join(b"%d" % size for size in RESPONSE_SIZES)
        for options in ({}, {"metadata": [("compress", "1")]}):
            responses = self.channel.unary_stream("/Test/sized")(request, **options)
            self.assertEqual(tuple(map(len, responses)), RESPONSE_SIZES)

    def test_ping_pong(self):
        said, heard = self.duplex()
        for padding, size in zip(REQUEST_SIZES, RESPONSE_SIZES):
            said.put(asking_for(size, padding))
            self.assertEqual(len(next(heard)), size)
        said.put(None)
        self.assertEqual((list(heard), heard.code()), ([], Code.OK))

    def test_empty_stream(self):
        heard = self.channel.stream_stream("/Test/echo")(iter(()), PATIENCE)
        self.assertEqual((list(heard), heard.code()), ([], Code.OK))

    def test_empty_stream_in_one_write(self):
        client = self.http2_in_clear()
        client.flush, flush = lambda: None, client.flush
        stream = client.start("POST", "/Test/echo", {"Content-Type": "application/grpc"}, True)
        client.flush = flush
        stream.finish()
        response = stream.response()
        self.assertIn(("grpc-status", "0"), response.headers + response.trailers)

    def test_custom_metadata(self):
        metadata = (("echo-initial", "value"), ("echo-trailing-bin", b"\xab\xab\xab"),
                    ("echo-authorization", "renewed"))
        _, unary = self.channel.unary_unary("/Test/sized").with_call(
            asking_for(314159, 271828), metadata=metadata)
        said, heard = self.duplex(metadata=metadata)
        said.put(asking_for(314159, 271828))
        said.put(None)
        self.assertEqual(len(list(heard)), 1)
        for call in (unary, heard):
            self.assertEqual(call.initial_metadata(), metadata[:1])
            self.assertEqual(call.trailing_metadata(),
                             (("trailing-bin", b"\xab\xab\xab"), ("authorization", "renewed")))

    def test_status_code_and_message_and_a_special_one(self):
        for message in ("a status message", "\t\nwhite\r\nspace, \N{SNOWMAN} and \N{CAT FACE}\t\n"):
            said, heard = self.duplex("status")
            said.put(message.encode())
            for action in (lambda: self.call("status", message.encode()), lambda: next(heard)):
                self.assertEqual(self.assert_ends_with(Code.UNKNOWN, action).details(), message)

    def test_unimplemented_method_and_service(self):
        for path in ("/Test/missing", "/Missing/missing"):
            self.assert_ends_with(Code.UNIMPLEMENTED, lambda: self.channel.unary_unary(path)(b""))

    def test_cancel_after_begin(self):
        _, heard = self.duplex("hang")
        self.assertTrue(self.server.begun.wait(PATIENCE))
        heard.cancel()
        self.assertEqual(heard.code(), Code.CANCELLED)
        self.assertTrue(self.server.ended.wait(PATIENCE))

    def test_cancel_after_first_response(self):
        said, heard = self.duplex()
        said.put(asking_for(31415, 27182))
        next(heard)
        heard.cancel()
        self.proxy.await_metric("pool_grpc_calls_total", 1, grpc_status="CANCELLED")

    def test_timeout_on_sleeping_server(self):
        said, heard = self.duplex("join", timeout=0.001)
        said.put(bytes(27182))
        self.assert_ends_with(Code.DEADLINE_EXCEEDED, lambda: next(heard))

    def test_soak_of_calls_and_of_channels(self):
        for turn in range(60):
            if turn >= 40:
                self.open_channel()
            self.assertEqual(len(self.call("sized", asking_for(314159, 271828))), 314159)
