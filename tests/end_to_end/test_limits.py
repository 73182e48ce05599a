"""Every limit: what is refused, how, and that the proxy carries on."""

import contextlib
import pathlib
import resource
import time

from tests.support.case import ProxyTest, over_http1_and_http2, pool
from tests.support.handlers import answer, echo, stay_silent, verbatim
from tests.support.waiting import wait_until

CHUNKED_POST = b"POST / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n"


@over_http1_and_http2
class Sizes(ProxyTest):
    def test_a_request_head_past_the_default_is_431(self):
        backend = self.serve_one()
        fields = [("Cookie", f"c{index}={'v' * 1000}") for index in range(70)]
        self.assert_proxy_error(self.client().get("/", fields), 431, "head_too_large")
        self.assertEqual(backend.accepted, 0)

    def test_header_bytes_can_be_lowered(self):
        self.serve_one(limits={"header_bytes": "4KiB"})
        self.assertEqual(self.client().get("/", {"X-Big": "v" * 3500}).status, 200)
        self.assertEqual(self.client().get("/", {"X-Big": "v" * 4200}).status, 431)
        self.assertIn(self.client().get("/" + "v" * 4200).status, (414, 431))

    def test_header_bytes_can_be_raised(self):
        fields = [("X-Big", f"{index}{'v' * 10000}") for index in range(20)]
        backend = self.serve_one(answer(200, headers=fields), limits={"header_bytes": "256KiB"})
        self.assertEqual(len(self.client().get("/", fields).headers.all("X-Big")), 20)
        self.assertEqual(len(backend.requests[0].headers.all("X-Big")), 20)

    def test_a_response_head_past_header_bytes_is_502(self):
        self.serve_one(answer(200, headers=[("X-Big", "v" * 1000)] * 70))
        self.assert_proxy_error(self.client().get(), 502, "bad_response")

    def test_a_response_whose_trailers_never_end_is_broken_off(self):
        self.serve_one(verbatim(b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n"
                                b"2\r\nok\r\n0\r\n" + b"X-More: more\r\n" * 20000))
        self.assertRaises(ConnectionError, self.client().get)

    def test_a_declared_body_past_body_bytes_is_413_and_reaches_no_backend(self):
        backend = self.serve_one(echo, limits={"body_bytes": "1KiB"})
        self.assert_proxy_error(self.client().request("POST", body=bytes(1025)), 413,
                                "body_too_large")
        self.assertEqual(self.client().request("POST", body=bytes(8 << 20)).status, 413)
        self.assertEqual(backend.accepted, 0)
        self.assertEqual(self.client().request("POST", body=bytes(1024)).body, bytes(1024))

    def test_a_streamed_body_that_grows_past_body_bytes_is_413(self):
        backend = self.serve_one(echo, limits={"body_bytes": "1KiB"})
        stream = self.client().start("POST", has_body=True)
        stream.send(bytes(1000))
        backend.await_requests()
        stream.send(bytes(25))
        stream.finish()
        self.assert_proxy_error(stream.response(), 413, "body_too_large")
        backend.await_no_connections()
        self.assertEqual(backend.requests[0].body, b"")


class EndlessLines(ProxyTest):
    def assert_refused(self, request, statuses):
        self.serve_one(stay_silent)
        self.assertIn(self.http1().exchange(request).status, statuses)

    def test_a_head_with_no_end_is_refused(self):
        self.assert_refused(b"GET / HTTP/1.1\r\n" + b"X-More: more\r\n" * 20000, (431,))

    def test_a_chunk_line_with_no_end_is_refused(self):
        self.assert_refused(CHUNKED_POST + b"1;" + b"x" * 300000, (400, 413, 431))

    def test_trailers_with_no_end_are_refused(self):
        self.assert_refused(CHUNKED_POST + b"0\r\n" + b"X-More: more\r\n" * 20000, (400, 413, 431))


class Connections(ProxyTest):
    def cpu_seconds(self):
        stat = pathlib.Path(f"/proc/{self.proxy.process.pid}/stat").read_text().split()
        return (int(stat[13]) + int(stat[14])) / 100

    def test_a_client_past_the_limit_gets_503_until_another_leaves(self):
        self.serve_one(limits={"connections": 4})
        admitted = [self.client() for _ in range(4)]
        self.assertEqual([each.get().status for each in admitted], [200] * 4)
        refused = self.client()
        self.assert_proxy_error(refused.get(), 503, "too_many_connections")
        self.assert_closed(refused.wire)
        refused.close()
        admitted.pop().close()
        self.proxy.await_metric("client_connections", 3)
        self.assertEqual(self.client().get().status, 200)

    def test_the_soft_descriptor_limit_is_raised_at_start_and_their_table_is_grown(self):
        self.proxy.save(self.proxy.text(pools={"web": pool([])}))
        self.proxy.launch(["prlimit", "--nofile=100:1000"])
        self.assertEqual(resource.prlimit(self.proxy.process.pid, resource.RLIMIT_NOFILE),
                         (1000, 1000))
        status = pathlib.Path(f"/proc/{self.proxy.process.pid}/status").read_text()
        self.assertIn("FDSize:\t1024\n", status)

    def test_out_of_descriptors_it_serves_those_it_has_does_not_spin_and_recovers(self):
        backend = self.backend()
        self.serve(pool([backend], timeouts={"pooled_idle": "5m"}),
                   timeouts={"request_head": "5m"})
        regular = self.client()
        regular.get()
        newcomer = self.client()
        self.proxy.await_metric("client_connections", 2)
        pid, limit = self.proxy.process.pid, self.proxy.descriptors() + 10
        _, hard = resource.prlimit(pid, resource.RLIMIT_NOFILE)
        resource.prlimit(pid, resource.RLIMIT_NOFILE, (limit, hard))
        crowd = [self.connect() for _ in range(40)]
        self.proxy.await_log("(?i)descriptor|open files")
        before = self.cpu_seconds()
        time.sleep(0.5)  # the span over which CPU time is sampled
        self.assertLess(self.cpu_seconds() - before, 0.15)
        self.assertEqual(regular.get().status, 200)
        self.assertEqual(newcomer.get().status, 200)
        self.assertEqual(self.proxy.admin_get("/healthz").status, 200)
        for wire in crowd:
            wire.close()

        def recovered():
            with contextlib.suppress(ConnectionError), contextlib.closing(self.client()) as client:
                return client.get().status == 200
        wait_until(recovered, "a new client is served")
        resource.prlimit(pid, resource.RLIMIT_NOFILE, (hard, hard))
        self.assertEqual(self.proxy.metric("backend_failures_total"), 0)
