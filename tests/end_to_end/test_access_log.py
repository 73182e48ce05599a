"""The access log: its lines, and disks that are slow or full."""

import datetime
import json
import os
import re
import signal
import time

from tests.support.case import ProxyTest, over_http1_and_http2, pool
from tests.support.handlers import answer, stay_silent
from tests.support.load import Load, pipelined
from tests.support.ports import free_address
from tests.support.waiting import wait_until

DROPPED = "access_log_dropped_lines_total"


class AccessLogTest(ProxyTest):
    def setUp(self):
        super().setUp()
        self.file = self.directory / "access.log"
        self.proxy.settings["access_log"] = {"path": str(self.file), "format": "json"}

    def lines(self, count=1, file=None):
        file = file or self.file
        wait_until(lambda: file.exists() and file.read_bytes().count(b"\n") >= count,
                   f"{count} lines are logged")
        return file.read_text().splitlines()

    def entry(self):
        [line] = self.lines()
        return json.loads(line)


@over_http1_and_http2
class Lines(AccessLogTest):
    def test_a_json_line_describes_the_exchange(self):
        def slowly(request):
            time.sleep(0.05)
            request.respond(201, bytes(5000))
        self.serve(pool([free_address(), self.backend(slowly).entry(backup=True)]))
        self.client().request("PUT", "/a?b", {"Host": "shop.test", "Referer": "/r",
                                              "User-Agent": "agent"}, bytes(3000))
        entry = self.entry()
        expected = {"client": "127.0.0.1", "method": "PUT", "target": "/a?b", "host": "shop.test",
                    "status": 201, "pool": "web", "backend": "a", "attempts": 2, "referer": "/r",
                    "user_agent": "agent"}
        self.assertEqual({name: entry[name] for name in expected}, expected)
        self.assertRegex(entry["protocol"], "HTTP/2" if self.scheme == "https" else "HTTP/1.1")
        self.assertAlmostEqual(entry["bytes_sent"], 5150, delta=150)
        self.assertAlmostEqual(entry["bytes_received"], 3150, delta=150)
        self.assertTrue(40 <= entry["backend_ms"] <= entry["duration_ms"], entry)
        self.assertAlmostEqual(datetime.datetime.fromisoformat(entry["time"]).timestamp(),
                               time.time(), delta=60)

    def test_a_page_or_a_redirect_has_a_reason_and_is_no_error(self):
        self.serve_one(routes=[{"path": "/ping", "respond": {"body": "pong"}},
                               {"path": "/old", "redirect": "/"}, {"pool": "web"}])
        client = self.client()
        for target in ("/ping", "/old", "/"):
            client.get(target)
        self.assertEqual([(each.get("reason"), each["error"])
                          for each in map(json.loads, self.lines(3))],
                         [("respond", ""), ("redirect", ""), (None, "")])
        for reason in ("respond", "redirect"):
            self.proxy.await_metric("proxy_answers_total", 1, reason=reason)
        self.assertEqual(self.proxy.metric("proxy_errors_total"), 0)

    def test_a_combined_line_has_the_usual_form_and_then_our_fields(self):
        self.serve_one(answer(200, b"12345"),
                       access_log={"path": str(self.file), "format": "combined"})
        self.client().get("/a", {"User-Agent": 'say "hi"', "X-Request-Id": "id-1"})
        self.assertRegex(self.lines()[0], (
            r'^127\.0\.0\.1 - - \[\d\d/\w{3}/\d{4}(:\d\d){3} [+-]\d{4}\] "GET /a HTTP/[\d.]+" '
            r'200 5 "-" "say \\(x22|")hi\\(x22|")" backend="a" attempts=1 duration_ms=[\d.]+ '
            r'backend_ms=[\d.]+ request_id="id-1"$'))

    def test_a_combined_line_has_the_same_fields_after_an_error(self):
        self.serve(pool([]), access_log={"path": str(self.file), "format": "combined"})
        self.client().get()
        self.assertRegex(self.lines()[0], r'" 503 .* backend="-" .* request_id="[^"]*"$')

    def test_a_clients_text_stays_text(self):
        self.serve_one()
        agent = 'x", "status": 1, \\ \t\xff\xc3'
        self.client().get('/"\\', {"User-Agent": agent, "Referer": "caf\xc3\xa9"})
        entry = self.entry()
        self.assertEqual((entry["status"], entry["target"]), (200, '/"\\'))
        self.assertEqual(entry["user_agent"][:-2], agent[:-2])

    def test_a_request_id_is_passed_on_or_made(self):
        backend, client = self.serve_one(), self.client()
        client.get("/", {"X-Request-Id": "given"})
        client.get()
        client.get()
        ids = [each.headers.get("X-Request-Id") for each in backend.requests]
        self.assertEqual([json.loads(line)["request_id"] for line in self.lines(3)], ids)
        self.assertEqual((ids[0], len(set(ids) - {None, ""})), ("given", 3))

    def test_the_proxys_own_answer_is_logged_with_its_cause(self):
        self.serve(pool([]))
        self.client().get()
        entry = self.entry()
        self.assertEqual((entry["status"], bool(entry["error"])), (503, True))

    def test_a_client_that_left_is_logged_as_499(self):
        backend, stream = self.serve_one(stay_silent), self.client().start()
        backend.await_requests()
        stream.abort()
        self.assertEqual(self.entry()["status"], 499)


class Files(AccessLogTest):
    def flood_until_lines_are_dropped(self):
        client = self.http1()

        def dropping():
            responses = pipelined(client, ["/" + "x" * 8000] * 10)
            self.assertEqual({each.status for each in responses}, {200})
            return self.proxy.metric(DROPPED)
        while not dropping():
            self.assertLess(self.proxy.metric("backend_requests_total"), 20000)

    def test_without_a_log_no_request_id_is_made(self):
        backend = self.serve_one(access_log="off")
        self.client().get()
        self.assertIsNone(backend.requests[0].headers.get("X-Request-Id"))

    def test_a_malformed_request_is_logged(self):
        self.serve_one()
        self.http1().exchange(b"\x01\x1b[2J\xff\r\n\r\n")
        self.assertEqual(self.entry()["status"], 400)

    def test_it_can_go_to_stdout_and_be_moved_by_a_reload(self):
        self.serve_one(access_log={"path": "stdout"})
        self.client().get("/one")
        self.assertIn("/one", self.lines(file=self.proxy.stdout_file)[0])
        self.file.write_text("an older line\n")
        self.proxy.reload(access_log={"path": str(self.file)})
        self.client().get("/two")
        self.assertRegex("\n".join(self.lines(2)), "^an older line\n.*/two")

    def test_sigusr1_reopens_the_file_and_no_line_is_lost_or_torn(self):
        self.serve_one()
        rotated = self.file.with_suffix(".1")
        with Load(self.client() for _ in range(4)) as load:
            self.lines()
            self.file.rename(rotated)
            self.proxy.process.send_signal(signal.SIGUSR1)
            self.lines()
        self.proxy.stop()
        lines = self.lines(file=rotated) + self.lines()
        self.assertEqual(len({json.loads(line)["request_id"] for line in lines}), load.total)

    def test_a_full_disk_costs_lines_and_no_requests(self):
        self.serve_one(access_log={"path": "/dev/full"})
        client = self.client()
        self.assertEqual([client.get().status for _ in range(20)], [200] * 20)
        self.proxy.await_metric(DROPPED, 20)

    def test_a_blocked_pipe_holds_up_neither_requests_nor_a_reload_nor_the_exit(self):
        os.mkfifo(self.file)
        reader = os.open(self.file, os.O_RDONLY | os.O_NONBLOCK)
        self.addCleanup(os.close, reader)
        self.serve_one()
        self.flood_until_lines_are_dropped()
        self.proxy.reload(limits={"connections": 100})
        self.proxy.stop()

    def test_a_file_that_cannot_be_opened_fails_the_reload(self):
        self.serve_one()
        missing = str(self.directory / "no" / "such.log")
        with self.proxy.reloading("failure"):
            self.proxy.save(self.proxy.text(access_log={"path": missing}))
        self.proxy.await_log(re.escape(missing))
        self.client().get()
        self.assertEqual(self.entry()["status"], 200)
