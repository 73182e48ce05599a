"""The admin listener tells the truth."""

import collections
import concurrent.futures
import gzip
import json
import shutil
import time

from tests.support import programs
from tests.support.case import ProxyTest, over_http1_and_http2, pool
from tests.support.handlers import by_target, echo, never_finish
from tests.support.load import statuses
from tests.support.ports import free_address


@over_http1_and_http2
class Counts(ProxyTest):
    def test_they_equal_what_concurrent_clients_counted(self):
        self.serve(pool(self.backends(3, lambda request: request.respond(int(request.target[1:]))),
                        ejection="off"))

        def browse(client):
            responses = [client.get(f"/{status}") for status in (200, 201, 302, 404, 500) * 20]
            self.proxy.metrics()  # a scrape while the others still count
            return [(each.backend, f"{each.status // 100}xx") for each in responses]
        with concurrent.futures.ThreadPoolExecutor(6) as threads:
            seen = collections.Counter(sum(threads.map(browse, [self.client() for _ in range(6)]),
                                           []))
        self.proxy.await_metric("backend_in_flight", 0)
        metrics = self.proxy.metrics()
        self.assertEqual({(labels["backend"], labels["code"]): value for labels, value
                          in metrics.series("backend_requests_total", pool="web") if value}, seen)
        self.assertEqual(metrics.by_backend("backend_response_seconds_count"),
                         metrics.by_backend("backend_requests_total"))
        self.assertEqual(metrics.value("client_responses_total", code="2xx"), 240)
        self.assertEqual(metrics.value("client_connections"), 6)
        self.assertEqual({each["name"]: each["requests_total"]
                          for each in self.proxy.status()["pools"]["web"]["backends"]},
                         metrics.by_backend("backend_requests_total"))

    def test_bytes_are_counted_each_way(self):
        self.serve_one(lambda request: request.respond(body=bytes(300000)))
        self.client().request("POST", body=bytes(100000))
        self.proxy.await_metric("backend_in_flight", 0)
        self.assertAlmostEqual(self.proxy.metric("backend_sent_bytes_total"), 100250, delta=250)
        self.assertAlmostEqual(self.proxy.metric("backend_received_bytes_total"), 300250, delta=250)

    def test_in_flight_and_connections_return_to_zero_after_many_aborts(self):
        self.serve(pool(self.backends(2, never_finish)))
        clients = [self.client() for _ in range(20)]
        for client in clients:
            client.start().head()
        self.assertEqual(self.proxy.metric("backend_in_flight"), 20)
        for index, client in enumerate(clients):
            (client.wire.reset if index % 2 else client.close)()
        for gauge in ("backend_in_flight", "backend_connections", "client_connections"):
            self.proxy.await_metric(gauge, 0)


class Exposition(ProxyTest):
    def test_every_series_exists_from_the_start_and_requests_add_none(self):
        def names():
            return [line.rpartition(" ")[0] for line in self.proxy.metrics().text.splitlines()]
        self.serve(pool([self.backend(echo), free_address()]))
        metrics, before = self.proxy.metrics(), names()
        for name, count in (("requests_total", 5), ("failures_total", 6), ("in_flight", 1),
                            ("connections", 1), ("sent_bytes_total", 1), ("ejections_total", 1),
                            ("received_bytes_total", 1), ("response_seconds_count", 1)):
            series = metrics.series(f"backend_{name}", pool="web", backend="a")
            self.assertEqual([value for _, value in series], [0] * count, name)
        self.assertEqual([value for _, value in metrics.series("config_reloads_total")], [0, 0])
        self.assertEqual(metrics.value("config_last_reload_successful"), 1)
        self.assertEqual(metrics.series("backend_key_share"), [])
        statuses(self.client(), 20)
        self.http1().exchange(b"nonsense\r\n\r\n")
        self.assertEqual(names(), before)

    def test_promtool_finds_nothing_even_with_awkward_names(self):
        name = 'a "quoted" \\ café'
        self.use_tls(self.certificate)
        self.serve(pool([self.backend().entry(name=name)], strategy="consistent_hash"))
        self.http2().get()
        response = self.proxy.admin_get("/metrics")
        report = programs.run("promtool", "check", "metrics", stdin=response.body)
        self.assertEqual(report.stdout + report.stderr, b"")
        self.assertRegex(response.headers.get("Content-Type"), r"^text/plain; version=0\.0\.4")
        self.assertEqual(self.proxy.metrics().by_backend("backend_key_share"), {name: 1})
        self.assertEqual(self.proxy.states(), {name: "up"})

    def test_a_path_that_is_not_utf8_spoils_neither_the_metrics_nor_the_status(self):
        home = self.directory / "caf\udce9"
        home.mkdir()
        entry = self.certificate.entry()
        for name, file in entry.items():
            shutil.copy(file, home / name)
        self.proxy.file = home / "evenkeel.yaml"
        self.proxy.settings["listeners"][0]["tls"] = {
            "certificates": [{name: name for name in entry}]}
        self.serve_one()
        programs.run("promtool", "check", "metrics", stdin=self.proxy.admin_get("/metrics").body)
        [(labels, _)] = self.proxy.metrics().series("tls_certificate_expiry_timestamp_seconds")
        self.assertRegex(labels["certificate"], r"/caf\\xe9/cert$")
        self.assertEqual(self.proxy.status()["certificates"][0]["file"], labels["certificate"])

    def test_a_large_scrape_is_whole_however_it_is_asked_for(self):
        self.serve(pool(f"127.0.0.1:{port}" for port in range(1000, 1300)))
        client = self.http1(self.proxy.admin)
        packed = client.get("/metrics", {"Accept-Encoding": "br, GZIP;q=0.5"})
        self.assertEqual(packed.headers.get("Content-Encoding"), "gzip")
        self.assertEqual(client.request("HEAD", "/metrics").status, 200)
        plain = client.get("/metrics", {"Accept-Encoding": "gzip;q=0"}).body
        old = programs.run("curl", "-sS0", "--noproxy", "*", f"http://{self.proxy.admin}/metrics")
        for body in (gzip.decompress(packed.body), plain, old.stdout):
            self.assertEqual(body.count(b"\nevenkeel_backend_response_seconds_bucket{"), 300 * 16)
            self.assertRegex(body[-100:], rb"\nprocess_start_time_seconds \S+\n$")
        programs.run("promtool", "check", "metrics", stdin=plain)
        status = gzip.decompress(client.get("/status", {"Accept-Encoding": "gzip"}).body)
        self.assertEqual(len(json.loads(status)["pools"]["web"]["backends"]), 300)

    def test_the_histogram_measures_up_to_the_head_of_the_response(self):
        def late(request):
            time.sleep(0.12)
            never_finish(request)
        self.serve_one(by_target({"/": late}))
        client, began = self.client(), time.monotonic()
        client.start().head()
        elapsed = time.monotonic() - began
        self.proxy.await_metric("backend_response_seconds_count", 1)
        metrics = self.proxy.metrics()
        measured = metrics.value("backend_response_seconds_sum")
        self.assertTrue(0.11 < measured < elapsed + 0.01, measured)
        for labels, count in metrics.series("backend_response_seconds_bucket"):
            self.assertEqual(count, measured <= float(labels["le"]), labels)

    def test_process_metrics_agree_with_the_kernel(self):
        self.serve_one()
        metrics = self.proxy.metrics()
        self.assertAlmostEqual(metrics.value("process_open_fds"), self.proxy.descriptors(), delta=5)
        self.assertAlmostEqual(metrics.value("process_resident_memory_bytes") / self.proxy.memory(),
                               1, delta=0.4)
        self.assertAlmostEqual(metrics.value("process_start_time_seconds"), time.time(), delta=60)
        self.assertEqual(metrics.value("build_info", version=self.proxy.status()["version"]), 1)

    def test_the_admin_listener_is_read_only_and_apart_from_the_traffic(self):
        backend = self.serve_one()
        self.assertEqual(self.http1(self.proxy.admin).request("POST", "/status").status, 405)
        self.assertEqual(self.proxy.admin_get("/nothing").status, 404)
        self.assertEqual(backend.accepted, 0)
        self.assertEqual(self.client().get("/metrics").backend, "a")

    def test_an_admin_client_that_hangs_or_talks_nonsense_does_not_block_a_scrape(self):
        self.serve_one()
        self.connect(self.proxy.admin).send(b"GET /metr")
        self.connect(self.proxy.admin).send(b"\0nonsense\r\n\r\n")
        self.assertEqual(self.proxy.admin_get("/metrics?name=x").status, 200)
