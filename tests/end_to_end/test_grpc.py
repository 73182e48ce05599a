"""gRPC, between Debian's grpcio as client and as server."""

import collections
import concurrent.futures
import json
import queue
import threading

import grpc

from tests.support.case import ProxyTest, pool
from tests.support.http2_backend import Http2Backend
from tests.support.ports import free_address
from tests.support.waiting import PATIENCE, wait_until

Code = grpc.StatusCode


class Service(grpc.GenericRpcHandler):
    """Its messages are plain bytes. Every method is a stream both ways, as on the wire they are."""

    def __init__(self, name, **options):
        self.name = name.encode()
        self.address = free_address()
        self.ended = threading.Event()
        self.begun = threading.Event()
        self.server = grpc.server(concurrent.futures.ThreadPoolExecutor(16), [self],
                                  options=list(options.items()))
        self.server.add_insecure_port(self.address)
        self.server.start()

    def service(self, details):
        method = getattr(self, details.method.rpartition("/")[2], None)
        return method and grpc.stream_stream_rpc_method_handler(method)

    def echo(self, requests, context):
        yield from requests

    def join(self, requests, context):
        yield b"".join(requests)

    def count(self, requests, context):
        yield from (b"%d" % number for number in range(int(next(requests))))

    def who(self, requests, context):
        yield self.name

    def metadata(self, requests, context):
        given = [each for each in context.invocation_metadata() if each.key.startswith("my-")]
        context.send_initial_metadata(given)
        context.set_trailing_metadata(given)
        yield b"%f" % context.time_remaining()

    def fail(self, requests, context):
        *messages, code = next(requests).split()
        yield from messages
        context.abort(Code[code.decode()], "as asked: 100% \N{SNOWMAN}")

    def hang(self, requests, context):
        context.add_callback(self.ended.set)
        self.begun.set()
        yield from next(requests).split()
        self.ended.wait(PATIENCE)

    def cancel(self, requests, context):
        yield from next(requests).split()
        context.cancel()


class GrpcTest(ProxyTest):
    def service(self, name="a", **options):
        service = Service(name, **options)
        self.addCleanup(service.server.stop, None)
        return service

    def serve_grpc(self, *services, settings={}, **options):
        backends = [{"name": each.name.decode(), "address": each.address} for each in services]
        self.serve(pool(backends, protocol="http2", **options), **settings)
        self.open_channel()
        return services and services[0]

    def open_channel(self):
        options = [("grpc.enable_http_proxy", 0), ("grpc.enable_retries", 0)]
        if self.scheme == "https":
            trust = grpc.ssl_channel_credentials(self.authority.file.read_bytes())
            options.append(("grpc.ssl_target_name_override", "localhost"))
            channel = grpc.secure_channel(self.proxy.address, trust, options)
        else:
            channel = grpc.insecure_channel(self.proxy.address, options)
        self.channel = self.enterContext(channel)

    def call(self, method, request=b"", timeout=PATIENCE):
        return self.channel.unary_unary(f"/Test/{method}")(request, timeout)

    def responses(self, method, request, timeout=PATIENCE):
        return self.channel.unary_stream(f"/Test/{method}")(request, timeout)

    def assert_ends_with(self, code, action):
        with self.assertRaises(grpc.RpcError) as raised:
            action()
        self.assertEqual(raised.exception.code(), code, raised.exception.details())
        return raised.exception


class Calls(GrpcTest):
    def test_all_four_kinds_pass(self):
        self.serve_grpc(self.service())
        large = bytes(range(256)) * 12000
        self.assertTrue(self.call("echo", large) == large)
        self.assertEqual(list(self.responses("count", b"500")), [b"%d" % n for n in range(500)])
        self.assertEqual(self.channel.stream_unary("/Test/join")(iter([b"a", b"b"] * 200)),
                         b"ab" * 200)
        said = queue.Queue()
        heard = self.channel.stream_stream("/Test/echo")(iter(said.get, None))
        for word in (b"one", b"two", b"three"):
            said.put(word)
            self.assertEqual(next(heard), word)
        said.put(None)
        self.assertEqual((list(heard), heard.code()), ([], Code.OK))

    def test_metadata_and_the_deadline_reach_the_other_end(self):
        self.serve_grpc(self.service())
        metadata = (("my-text", "a b"), ("my-bytes-bin", b"\0\xff"), ("my-text", "again"))
        left, call = self.channel.unary_unary("/Test/metadata").with_call(b"", 100, metadata)
        self.assertEqual((call.initial_metadata(), call.trailing_metadata()), (metadata, metadata))
        self.assertTrue(100 - PATIENCE < float(left) < 102, left)

    def test_a_status_passes_alone_or_after_messages(self):
        self.serve_grpc(self.service())
        self.assert_ends_with(Code.UNIMPLEMENTED, lambda: self.call("missing"))
        error = self.assert_ends_with(Code.NOT_FOUND, lambda: self.call("fail", b"NOT_FOUND"))
        self.assertEqual(error.details(), "as asked: 100% \N{SNOWMAN}")
        responses = self.responses("fail", b"first ABORTED")
        self.assertEqual(next(responses), b"first")
        self.assert_ends_with(Code.ABORTED, lambda: next(responses))

    def test_a_client_that_cancels_is_seen_by_the_server(self):
        service = self.serve_grpc(self.service())
        responses = self.responses("hang", b"first")
        next(responses)
        responses.cancel()
        self.assertTrue(service.ended.wait(PATIENCE))
        self.proxy.await_metric("pool_grpc_calls_total", 1, grpc_status="CANCELLED")

    def test_a_server_that_cancels_is_seen_by_the_client(self):
        self.serve_grpc(self.service())
        for request in (b"", b"first"):
            self.assert_ends_with(Code.CANCELLED, lambda: list(self.responses("cancel", request)))

    def test_a_server_that_dies_in_mid_stream_is_unavailable(self):
        backend = self.backend(lambda call: (
            call.send_head(200, {"content-type": "application/grpc"}),
            call.send(b"\0\0\0\0\1x")), Http2Backend)
        self.serve(pool([backend], protocol="http2"))
        self.open_channel()
        responses = self.responses("any", b"")
        self.assertEqual(next(responses), b"x")
        backend.drop_connections()
        self.assert_ends_with(Code.UNAVAILABLE, lambda: next(responses))

    def test_a_reset_stream_has_the_status_that_it_would_have_with_no_proxy(self):
        self.serve(pool([self.backend(lambda call: call.reset(int(call.target[6:])), Http2Backend)],
                        protocol="http2"))
        self.open_channel()
        for reset, code in {2: Code.INTERNAL, 11: Code.RESOURCE_EXHAUSTED,
                            12: Code.PERMISSION_DENIED}.items():
            self.assert_ends_with(code, lambda: self.call(reset))

    def test_a_quiet_stream_outlasts_the_timeout_for_stalled_uploads(self):
        self.serve_grpc(self.service(), settings={"timeouts": {"stall": "50ms"}},
                        timeouts={"stream_idle": "500ms"})
        said = queue.Queue()
        self.addCleanup(said.put, None)
        heard = self.channel.stream_stream("/Test/echo")(iter(said.get, None))
        self.assert_ends_with(Code.UNAVAILABLE, lambda: next(heard))
        metrics = self.proxy.metrics()
        self.assertEqual([metrics.value("timeouts_total", timeout=name)
                          for name in ("stall", "stream_idle")], [0, 1])


class CallsOverTls(Calls):
    scheme = "https"


class OwnErrors(GrpcTest):
    def test_each_has_the_status_that_a_client_can_act_on(self):
        service = self.service()
        self.proxy.start(
            limits={"body_bytes": 1000},
            pools={"web": pool([service.address], protocol="http2", timeouts={"response": "200ms"}),
                   "dead": pool([free_address()], protocol="http2"), "empty": pool([])},
            routes=[{"path_prefix": f"/Test/{method}", "pool": name} for method, name in (
                ("hang", "web"), ("echo", "web"), ("dead", "dead"), ("empty", "empty"))])
        self.open_channel()
        for code, method, request in (
                (Code.UNIMPLEMENTED, "unrouted", b""), (Code.UNAVAILABLE, "dead", b""),
                (Code.UNAVAILABLE, "empty", b""), (Code.DEADLINE_EXCEEDED, "hang", b""),
                (Code.RESOURCE_EXHAUSTED, "echo", bytes(2000))):
            with self.subTest(method):
                error = self.assert_ends_with(code, lambda: self.call(method, request))
                self.assertNotIn("http2 header", error.details())

    def test_the_proxy_itself_keeps_to_grpc_timeout(self):
        backend = self.backend(lambda call: call.target == "/begun" and call.send_head(),
                               Http2Backend)
        self.serve(pool([backend], protocol="http2"))
        client = self.http2_in_clear()
        fields = {"Content-Type": "application/grpc+proto", "Grpc-Timeout": "300m"}
        alone, begun = (client.request("POST", path, fields, b"") for path in ("/", "/begun"))
        self.assertEqual((alone.status, alone.headers.get("grpc-status")), (200, "4"))
        self.assertEqual(begun.trailers.get("grpc-status") or begun.headers.get("grpc-status"), "4")
        wait_until(lambda: all(call.reset_code for call in backend.requests), "both are cancelled")


class Balancing(GrpcTest):
    def test_the_calls_of_one_channel_are_spread(self):
        self.serve_grpc(*map(self.service, "abc"), strategy="round_robin")
        self.assertEqual(collections.Counter(self.call("who") for _ in range(60)),
                         {b"a": 20, b"b": 20, b"c": 20})

    def test_an_applications_error_is_counted_and_logged_and_ejects_nobody(self):
        log = self.directory / "access.log"
        self.serve_grpc(*map(self.service, "ab"), settings={"access_log": {"path": str(log)}})
        for _ in range(30):
            self.assert_ends_with(Code.NOT_FOUND, lambda: self.call("fail", b"NOT_FOUND"))
        self.proxy.await_metric("pool_grpc_calls_total", 30, grpc_status="NOT_FOUND")
        self.assertEqual(self.proxy.metric("backend_failures_total"), 0)
        line = wait_until(lambda: log.read_text().partition("}")[0], "a call is logged")
        self.assertEqual(json.loads(line + "}")["grpc_status"], 5)

    def test_a_backend_that_says_unavailable_is_ejected(self):
        broken, good = map(self.service, "ab")
        broken.who = lambda requests, context: context.abort(Code.UNAVAILABLE, "no database")
        self.serve_grpc(broken, good)

        def is_ejected():
            self.channel.unary_unary("/Test/who").future(b"").exception()
            return self.proxy.states()["a"] == "ejected"
        wait_until(is_ejected, "a is ejected")
        self.assertGreater(self.proxy.metric("backend_failures_total", reason="status"), 0)

    def test_no_call_is_lost_when_servers_retire_their_connections_or_stop(self):
        options = {"grpc.max_connection_age_ms": 100, "grpc.max_concurrent_streams": 4}
        leaving, staying = self.service("a", **options), self.service("b", **options)
        self.serve_grpc(leaving, staying)
        with concurrent.futures.ThreadPoolExecutor(8) as callers:
            for number, reply in enumerate(callers.map(
                    lambda number: self.call("echo", b"%d" % number), range(600))):
                self.assertEqual(reply, b"%d" % number)
                if number == 400:
                    self.change_pool(pool([staying.address], protocol="http2"))
