"""`basic_auth`, with files that `htpasswd` writes."""

import json

from tests.support import programs
from tests.support.case import ProxyTest, pool
from tests.support.passwords import add_user, login
from tests.support.proxy import BINARY
from tests.support.waiting import wait_until


class BasicAuth(ProxyTest):
    def setUp(self):
        super().setUp()
        self.file = self.directory / "staff.htpasswd"
        add_user(self.file, "ann", "right")

    def start(self, **settings):
        user = {"set": {"X-User": {"from": "user"}}}
        self.served = self.backend()
        self.serve(pool([self.served]), **settings, routes=[{"pool": "web"}, {
            "path_prefix": "/staff", "pool": "web", "request_headers": user,
            "response_headers": user,
            "basic_auth": {"file": str(self.file), "realm": 'The "staff"'}}])
        return self.client()

    def test_each_format_admits_its_password_and_no_other(self):
        passwords = {f"{form}{size}": ("pä:ss" * 9)[:size] for form in "Bm25s" for size in (1, 33)}
        for name, password in passwords.items():
            add_user(self.file, name, password, f"-{name[0]}")
        client = self.start()
        for name, password in passwords.items():
            tries = (password + "x", password, password, password + "\0x", "")
            self.assertEqual([client.get("/staff", login(name, each)).status for each in tries],
                             [401, 200, 200, 401, 401], name)

    def test_anything_but_one_right_login_gets_a_challenge(self):
        client = self.start()
        right = login("ann", "right")["Authorization"]
        for values in ([], ["Basic"], ["Basic ===="], ["Basic YW5u"], [f"Bearer {right[6:]}"],
                       [right, "Basic YTpi"], [login("bob", "right")["Authorization"]]):
            refusal = client.get("/staff", [("Authorization", each) for each in values])
            self.assert_proxy_error(refusal, 401, "unauthorized")
            self.assertEqual(refusal.headers.get("WWW-Authenticate"),
                             r'Basic realm="The \"staff\"", charset="UTF-8"')
        for target in ("//staff", "/x/../staff", "/%73taff", "/staff%2Fa", "/staff;a",
                       "/x/..%2Fstaff"):
            self.assertIn(client.get(target).status, (400, 401), target)
        self.assertEqual(self.served.requests, [])

    def test_the_user_reaches_the_headers_and_the_log_and_cannot_be_forged(self):
        client = self.start(access_log="on")
        response = client.request("POST", "/staff", login("ann", "right") | {"X_User": "root"},
                                  b"hi")
        request, = self.served.requests
        self.assertEqual((request.headers.get("X-User"), request.headers.get("X_User"),
                          request.body,
                          response.headers.get("X-User")), ("ann", None, b"hi", "ann"))
        line = wait_until(self.proxy.stdout_file.read_text, "the request is logged")
        self.assertEqual(json.loads(line)["user"], "ann")

    def test_a_changed_file_applies_and_a_bad_line_is_refused_without_being_shown(self):
        client = self.start()
        self.assertEqual(client.get("/staff", login("ann", "right")).status, 200)
        with self.proxy.reloading():
            add_user(self.file, "ann", "new")
        with self.proxy.reloading("failure"), self.file.open("a") as file:
            file.write("bob:hunter2\n")
        self.assertEqual([client.get("/staff", login("ann", each)).status
                          for each in ("right", "new")],
                         [401, 200])
        said = programs.run(BINARY, "check", self.proxy.file, status=1).stderr.decode()
        self.assertIn("staff.htpasswd:2:1: the password on this line is in an unknown format", said)
        self.assertNotIn("hunter2", said + self.proxy.log())

    def test_a_flood_of_guesses_is_bounded_and_keeps_out_nobody_else(self):
        add_user(self.file, "slow", "right", "-B", "-C", "10")
        client = self.start(trusted_proxies=["127.0.0.1"])
        self.assertEqual(client.get("/staff", login("slow", "right")).status, 200)
        flood = self.http2_in_clear()
        for guess in range(600):
            flood.start("GET", "/staff", login("slow", str(guess)))
        wait_until(lambda: self.proxy.metric("proxy_errors_total", reason="auth_overloaded"),
                   "the queue is full")
        elsewhere = {"X-Forwarded-For": "192.0.2.1"}
        self.assertEqual(client.get("/").status, 200)
        for fields in (login("slow", "right"), login("ann", "right") | elsewhere):
            self.assertEqual(client.get("/staff", fields).status, 200)
        self.assertLess(self.proxy.metric("proxy_errors_total", reason="unauthorized"), 200)

    def test_the_admin_pages_ask_for_a_password_but_for_healthz(self):
        self.start()
        admin = self.http1(self.proxy.admin)
        self.proxy.save(self.proxy.text(admin={"address": self.proxy.admin,
                                               "basic_auth": {"file": str(self.file)}}))
        wait_until(lambda: admin.get("/metrics").status == 401, "a password is asked for")
        self.assertRegex(admin.get("/").headers.get("WWW-Authenticate"), "^Basic realm=")
        self.assertEqual([admin.get("/status", login("ann", each)).status
                          for each in ("wrong", "right", "right", "wrong")], [401, 200, 200, 401])
        self.assertEqual(admin.get("/healthz").status, 200)
        self.proxy.save(self.proxy.text())
        wait_until(lambda: admin.get("/metrics").status == 200, "no password is asked for")
