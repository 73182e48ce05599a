"""Exchanges in several steps: interim responses, trailers, early answers, streams, aborts."""

import queue

from tests.support.case import ProxyTest, over_http1_and_http2, pool
from tests.support.handlers import (by_target, echo, flood, never_finish, stay_silent, verbatim)
from tests.support.waiting import PATIENCE
from tests.support.wire import chunk, last_chunk

EXPECT = {"Expect": "100-continue"}
TOO_LARGE = b"HTTP/1.1 413 Too Large\r\nContent-Length: 7\r\n\r\ntoo big"


@over_http1_and_http2
class InterimResponses(ProxyTest):
    def test_the_backends_100_reaches_the_client_before_the_body_is_sent(self):
        def invite(request):
            request.send_head(100)
            echo(request)
        backend = self.serve_one(invite)
        stream = self.client().upload(4, headers=EXPECT)
        invitation = stream.next_head()
        self.assertEqual((invitation.status, invitation.backend), (100, "a"))
        stream.send(b"body")
        stream.finish()
        self.assertEqual(stream.response().body, b"body")
        self.assertEqual(backend.requests[0].headers.get("Expect"), "100-continue")

    def test_the_backends_refusal_reaches_the_client_before_the_body_is_sent(self):
        self.serve_one(lambda request: request.wire.send(TOO_LARGE))
        response = self.client().upload(1 << 30, headers=EXPECT).response()
        self.assertEqual((response.status, response.body, response.interim), (413, b"too big", []))

    def test_a_backend_that_stays_silent_gets_the_body_anyway(self):
        backend = self.serve_one(echo)
        stream = self.client().upload(4, headers=EXPECT)
        backend.await_requests()
        stream.send(b"body")
        stream.finish()
        self.assertEqual(stream.response().body, b"body")

    def test_an_unknown_expectation_is_left_to_the_backend(self):
        backend = self.serve_one()
        self.assertEqual(self.client().get("/", {"Expect": "wonders"}).status, 200)
        self.assertEqual(backend.requests[0].headers.get("Expect"), "wonders")

    def test_several_pass_in_order_and_are_not_counted(self):
        self.serve_one(verbatim(b"HTTP/1.1 102 Processing\r\n\r\n"
                                b"HTTP/1.1 103 Early Hints\r\nLink: </a.css>\r\n\r\n"
                                b"HTTP/1.1 103 Early Hints\r\nLink: </b.css>\r\n\r\n"
                                b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok"))
        response = self.client().get()
        self.assertEqual([(each.status, each.headers.get("Link")) for each in response.interim],
                         [(102, None), (103, "</a.css>"), (103, "</b.css>")])
        self.assertEqual((response.body, response.headers.get("Link")), (b"ok", None))
        self.proxy.await_metric("backend_requests_total", 1)

    def test_early_hints_do_not_wait_for_the_final_response(self):
        def hint(request):
            request.send_head(103)
            stay_silent(request)
        self.serve_one(hint)
        self.assertEqual(self.client().start().next_head().status, 103)


@over_http1_and_http2
class Trailers(ProxyTest):
    def test_those_of_a_response_pass(self):
        self.serve_one(verbatim(
            b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\nTrailer: X-Sum\r\n\r\n"
            + chunk(b"body") + last_chunk([("X-Sum", "1"), ("X-Sum", "2")])))
        client = self.client()
        for _ in range(2):
            response = client.get("/", {"TE": "trailers"})
            self.assertEqual((response.body, response.trailers.all("X-Sum")), (b"body", ["1", "2"]))
            self.assertIsNone(response.headers.get("X-Sum"))

    def test_those_after_an_empty_body_pass(self):
        self.serve_one(verbatim(b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n"
                                + last_chunk({"X-Sum": "0"})))
        self.assertEqual(self.client().get().trailers.get("X-Sum"), "0")

    def test_those_of_a_request_pass(self):
        backend = self.serve_one(echo)
        stream = self.client().start("POST", has_body=True)
        stream.send(b"body")
        stream.finish({"X-Sum": "1"})
        self.assertEqual(stream.response().body, b"body")
        self.assertEqual(backend.requests[0].trailers.get("X-Sum"), "1")
        self.assertIsNone(backend.requests[0].headers.get("X-Sum"))


@over_http1_and_http2
class EarlyResponses(ProxyTest):
    def upload_despite(self, refuse):
        backend = self.serve_one(by_target({"/refused": refuse}))
        response = self.client().request("POST", "/refused", body=bytes(16 << 20))
        self.assertEqual((response.status, response.body), (413, b"too big"))
        return backend

    def test_a_client_can_finish_its_upload_and_read_the_refusal(self):
        def refuse_and_discard(request):
            request.wire.send(TOO_LARGE)
            stay_silent(request)
        self.upload_despite(refuse_and_discard)

    def test_the_refusal_of_a_backend_that_closes_at_once_is_delivered(self):
        def refuse_and_close(request):
            request.wire.send(TOO_LARGE)
            request.wire.close()
        self.upload_despite(refuse_and_close)

    def test_a_connection_with_half_a_request_on_it_is_not_reused(self):
        def refuse(request):
            request.wire.send(TOO_LARGE)
            request.read_body()
        backend = self.serve_one(by_target({"/refused": refuse}), workers=1)
        stream = self.client().upload(1000, target="/refused")
        stream.send(b"part")
        self.assertEqual(stream.response().status, 413)
        self.assertEqual(self.client().get().status, 200)
        self.assertEqual(backend.requests[1].connection, 2)

    def test_both_bodies_can_flow_at_once(self):
        def mirror(request):
            request.send_head(200, {"Transfer-Encoding": "chunked"})
            for piece in request.pieces:
                request.wire.send(chunk(piece))
            request.wire.send(last_chunk())
        self.serve_one(mirror)
        stream = self.client().start("POST", has_body=True)
        for word in (b"one", b"two", b"three"):
            stream.send(word)
            self.assertEqual(stream.read(len(word)), word)
        stream.finish()
        self.assertEqual(stream.response().body, b"")


@over_http1_and_http2
class EventStreams(ProxyTest):
    def assert_each_piece_passes_at_once(self, headers, frame):
        events = queue.Queue()

        def publish(request):
            request.send_head(200, {"Content-Type": "text/event-stream", **headers})
            while event := events.get(timeout=PATIENCE):
                request.wire.send(frame(event))
        self.serve_one(publish)
        self.addCleanup(events.put, None)
        stream = self.client().start()
        self.assertEqual(stream.head().status, 200)
        for event in (b"data: 1\n\n", b":", b"data: 2\n\n"):
            events.put(event)
            self.assertEqual(stream.read(len(event)), event)

    def test_the_head_and_each_chunk_pass_at_once(self):
        self.assert_each_piece_passes_at_once({"Transfer-Encoding": "chunked"}, chunk)

    def test_each_piece_of_a_body_ended_by_close_passes_at_once(self):
        self.assert_each_piece_passes_at_once({}, bytes)

    def test_each_piece_of_a_body_of_known_length_passes_at_once(self):
        self.assert_each_piece_passes_at_once({"Content-Length": "1000"}, bytes)


@over_http1_and_http2
class ClientsThatLeave(ProxyTest):
    def assert_abort_frees(self, backend, stream):
        backend.await_requests()
        self.assertEqual(self.proxy.metric("backend_in_flight"), 1)
        stream.abort()
        backend.await_no_connections()
        self.proxy.await_metric("backend_in_flight", 0)
        self.proxy.await_metric("backend_connections", 0)
        self.proxy.await_metric("client_aborts_total", 1)
        self.assertEqual(self.proxy.metric("backend_failures_total"), 0)

    def test_leaving_a_long_poll_frees_the_backend(self):
        self.assert_abort_frees(self.serve_one(stay_silent), self.client().start())

    def test_leaving_a_quiet_stream_frees_the_backend(self):
        backend, stream = self.serve_one(never_finish), self.client().start()
        self.assertEqual(stream.read(5), b"first")
        self.assert_abort_frees(backend, stream)

    def test_leaving_a_fast_download_frees_the_backend(self):
        backend, stream = self.serve_one(flood), self.client().start()
        stream.read(100000)
        self.assert_abort_frees(backend, stream)

    def test_an_abandoned_upload_never_looks_complete_to_the_backend(self):
        completed = []
        backend = self.serve_one(lambda request: completed.append(request.read_body()))
        stream = self.client().start("POST", has_body=True)
        stream.send(b"part")
        self.assert_abort_frees(backend, stream)
        self.assertEqual(completed, [])

    def test_clients_that_leave_do_not_eject_a_backend(self):
        slow = self.backend(stay_silent)
        self.serve(pool([slow], ejection={"failures": 1}))
        for count in range(1, 4):
            stream = self.client().start()
            slow.await_requests(count)
            stream.abort()
        self.proxy.await_metric("backend_in_flight", 0)
        self.assertEqual(self.proxy.metric("backend_ejections_total"), 0)
