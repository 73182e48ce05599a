"""The examples of docs/migrating.md, run as they are written but for addresses and files."""

import concurrent.futures
import json
import re
import socket
import ssl

import yaml

from tests.deploy.configurations import ROOT
from tests.deploy.test_examples import completed
from tests.support import programs
from tests.support.browser import chromium
from tests.support.case import ProxyTest
from tests.support.handlers import answer
from tests.support.name_server import NameServer
from tests.support.passwords import add_user, login
from tests.support.ports import free_address, is_listening, split_address
from tests.support.waiting import PATIENCE, wait_until

SECTIONS = dict(re.findall(r"^### (.*?)\n(.*?)(?=^##+ )", (ROOT / "docs/migrating.md").read_text(),
                           re.MULTILINE | re.DOTALL))

UPLOAD_APPLICATION = """
def application(environ, start_response):
    size = len(environ["wsgi.input"].read(int(environ.get("CONTENT_LENGTH") or 0)))
    start_response("200 OK", [("Content-Type", "text/html")])
    return [str(size).encode()]
"""


class Idioms(ProxyTest):
    """Each test is named after its heading."""

    def example(self, language="yaml"):
        section, = (text for heading, text in SECTIONS.items()
                    if self.name_for(heading) == self._testMethodName)
        return re.search(f"```{language}\n(.*?)```", section, re.DOTALL)[1]

    @staticmethod
    def name_for(heading):
        return "test_" + re.sub(r"\W+", "_", heading.lower().replace("'", ""))

    def settings(self):
        """With free addresses for its listeners, and a backend for each pool, in `self.of`."""
        settings = yaml.safe_load(completed(self.example().replace("/srv", str(self.directory))))
        listeners = [each if isinstance(each, dict) else {} for each in settings["listeners"]]
        self.addresses = [self.proxy.address] + [free_address() for _ in listeners[1:]]
        settings["listeners"] = [each | {"address": address}
                                 for each, address in zip(listeners, self.addresses)]
        self.of = {name: self.backend() for name in settings["pools"]}
        for name, each in settings["pools"].items():
            each["backends"] = [self.of[name].address]
        return settings

    def start(self, **changes):
        self.proxy.start(**self.settings() | changes)

    def pool_of(self, response):
        return next(name for name, each in self.of.items() if each.name == response.backend)

    def test_each_has_a_test(self):
        self.assertEqual([each for each in SECTIONS if not hasattr(self, self.name_for(each))], [])

    def test_the_clients_address_in_a_header(self):
        self.start()
        self.client().get("/", {"X-Real-IP": "10.0.0.1"})
        headers = self.of["web"].requests[0].headers
        self.assertEqual(f"{headers.get('X-Real-IP')}:{headers.get('X-Forwarded-Port')}",
                         self.proxy.address)

    def put(self, name, text):
        (self.directory / name).parent.mkdir(parents=True, exist_ok=True)
        (self.directory / name).write_text(text)

    def test_a_password(self):
        add_user(self.proxy.file.with_name("staff.htpasswd"), "ann", "right")
        self.start()
        self.assertEqual([self.client().get("/staff/", each).status
                          for each in ({}, login("ann", "right"))], [401, 200])
        self.assertEqual(self.of["web"].requests[0].headers.get("X-User"), "ann")

    def test_single_sign_on(self):
        self.start()
        for status in (401, 200):
            self.of["sso"].handler = answer(status, headers={"X-Auth-Request-User": "ann"})
            self.assertEqual(self.client().get().status, status)
        self.assertEqual([each.headers.get("X-Auth-Request-User")
                          for each in self.of["web"].requests], ["ann"])

    def test_dropping_unwanted_clients(self):
        self.start()
        self.assertRaises(ConnectionError, self.client().get, "/", {"User-Agent": "Go 1.1"})
        self.assertEqual(self.client().get().status, 200)

    def test_a_django_site(self):
        for name, text in {"app/static/a.css": "a {}\n" * 999, "app/media/b": "b",
                           "site_app.py": UPLOAD_APPLICATION}.items():
            self.put(name, text)
        address, url = free_address(), f"http://{self.proxy.address}"
        self.enterContext(programs.serving(address, "gunicorn", "--bind", address, "--workers=2",
                                           "--log-level=error", "--chdir", self.directory,
                                           "site_app"))
        settings = self.settings()
        settings["pools"]["web"]["backends"] = [address]
        self.proxy.start(**settings)
        slow = [self.client().upload(10) for _ in range(3)]
        for upload in slow:
            upload.send(b"12345")

        def curl(*arguments, **options):
            return programs.run("curl", "-sSf", "--noproxy", "*", "--compressed", *arguments,
                                **options).stdout

        self.assertEqual(curl("-T-", "-XPOST", f"{url}/form", stdin=bytes(300000)), b"300000")
        self.assertEqual(curl(f"{url}/static/a.css", f"{url}/media/b"), b"a {}\n" * 999 + b"b")
        for upload in slow:
            upload.send(b"67890")
            self.assertEqual(upload.response().body, b"10")

    def test_a_single_page_application(self):
        self.put("spa/index.html", '<script type="module" src="/assets/app.js"></script>' * 40)
        self.put("spa/assets/app.js", "document.title = await (await fetch('/api/x')).text();")
        self.start()
        with chromium() as tab:
            tab.open(f"http://{self.proxy.address}/orders/7")
            wait_until(lambda: tab.evaluate("document.title") == self.of["api"].name,
                       "the script has run")
            page = tab.reported("Network.responseReceived")[0]["response"]
            self.assertIn(page["headers"]["Content-Encoding"], ("zstd", "gzip"))
        self.assertEqual(self.client().get("/assets/gone.js").status, 404)

    def test_one_name_for_the_site(self):
        self.start()
        moved = self.client().get("/a?b", {"Host": "www.a.test"})
        self.assertEqual((moved.status, moved.headers.get("Location")), (301, "https://a.test/a?b"))
        self.assertEqual(self.client().get("/", {"Host": "a.test"}).status, 200)

    def test_patterns_and_rewrites(self):
        self.start()
        bodies = [self.client().get(each).body for each in ("/ping", "/api/x?y", "/u/7", "/u/x")]
        self.assertEqual(bodies[0], b"pong")
        self.assertEqual({name: [each.target for each in backend.requests]
                          for name, backend in self.of.items()},
                         {"api": ["/v2/x?y", "/users/7"], "web": ["/u/x"]})

    def test_an_area_for_some_addresses(self):
        self.start(trusted_proxies=["127.0.0.1"])
        self.assertEqual([self.client().get("/admin/x", {"X-Forwarded-For": each}).status
                          for each in ("10.0.0.1", "192.0.2.1")], [200, 403])

    def test_a_second_port(self):
        self.start()
        self.assertEqual([self.pool_of(self.client(each).get()) for each in self.addresses],
                         ["web", "admin"])

    def test_an_application_under_a_path(self):
        self.start()
        self.of["web"].handler = answer(302, headers={"Location": "http://web.internal/login",
                                                      "Set-Cookie": "a=1; path=/"})
        headers = self.client().get("/app/x").headers
        self.assertEqual((self.of["web"].requests[0].target, headers.get("Location"),
                          headers.get("Set-Cookie")), ("/x", "/app/login", "a=1; path=/app/"))

    def test_an_error_page(self):
        (self.proxy.file.parent / "down.html").write_text("<p>Back soon")
        self.start()
        self.of["web"].stop()
        self.assertEqual(self.client().get().body, b"<p>Back soon")

    def test_a_rate_limit_and_a_larger_upload(self):
        self.start()
        self.assertEqual([self.client().get("/login").status for _ in range(6)], [200] * 5 + [429])
        self.assertEqual(self.client().upload(2**21).response().status, 413)
        self.assertEqual(self.client().request("PUT", "/upload/a", body=bytes(2**21)).status, 200)

    def test_a_canary(self):
        self.start()
        client = self.client()
        self.assertEqual(self.pool_of(client.get("/", {"X-Canary": "1"})), "canary")
        sides = [self.pool_of(client.get("/", {"Cookie": f"session={n}"})) for n in range(200)]
        self.assertAlmostEqual(sides.count("canary"), 10, delta=8)

    def test_a_limit_for_each_backend(self):
        self.start()
        uploads = [self.client().upload(1) for _ in range(9)]
        self.of["web"].await_requests(8)
        self.proxy.await_metric("pool_queued", 1)
        for upload in uploads:
            upload.send(b"x")
        self.assertEqual([each.response().status for each in uploads], [200] * 9)

    def test_grpc(self):
        settings = self.settings()
        server = self.another_proxy()
        server.start(routes=[{"respond": {}}], access_log="on")
        settings["pools"]["orders"]["backends"] = [server.address]
        self.proxy.start(**settings)
        self.assertEqual(self.client().request("POST", "/shop.Orders/Place", body=b"").status, 200)
        self.assertEqual(json.loads(wait_until(server.stdout_file.read_text, "it is logged"))
                         ["protocol"], "HTTP/2.0")

    def test_tls_passed_through_by_name(self):
        settings = self.settings()
        for name in ("mail", "web"):
            backend = self.backend(tls=self.authority.issue(f"{name}.a.test").server_context())
            settings["pools"][name]["backends"] = [backend.address]
        self.proxy.start(**settings)
        for name in ("mail.a.test", "web.a.test"):
            shown = self.certificate_shown(self.proxy.address, name,
                                           self.authority.client_context())
            self.assertEqual(shown["subjectAltName"], (("DNS", name),))

    def test_behind_a_balancer_that_speaks_the_proxy_protocol(self):
        self.start(trusted_proxies=["127.0.0.1"])
        client = self.http1()
        client.wire.send(b"PROXY TCP4 192.0.2.1 192.0.2.2 1234 80\r\n")
        client.get()
        self.assertEqual(self.of["web"].requests[0].headers.get("X-Forwarded-For"), "192.0.2.1")

    @staticmethod
    def certificate_shown(address, name, context):
        with (socket.create_connection(split_address(address), PATIENCE) as plain,
              context.wrap_socket(plain, server_hostname=name) as secure):
            return secure.getpeercert()

    def start_pebble(self):
        """Returns the address of its directory, and a TLS context that trusts what it issues."""
        names = self.enterContext(NameServer())
        names.set("a.test", ["127.0.0.1"])
        address, management = free_address(), free_address()
        file = self.directory / "pebble.json"
        file.write_text(json.dumps({"pebble": {
            "listenAddress": address, "managementListenAddress": management,
            "certificate": str(self.certificate.cert), "privateKey": str(self.certificate.key),
            "httpPort": split_address(self.proxy.address)[1], "tlsPort": 1}}))
        self.enterContext(programs.serving(
            address, "sh", "-c", 'exec env "$@" 2>&1', "sh", "PEBBLE_VA_NOSLEEP=1",
            "PEBBLE_WFE_NONCEREJECT=0", "PEBBLE_AUTHZREUSE=0", "pebble", "-config", file,
            "-dnsserver", names.address))
        wait_until(lambda: is_listening(management), "pebble can be managed")
        context = self.authority.client_context()
        context.load_verify_locations(
            cadata=self.http1(management, tls=context).get("/roots/0").body.decode())
        return f"https://{address}/dir", context

    def test_certificates_from_certbot(self):
        settings = json.loads(json.dumps(self.settings()).replace("/etc", str(self.directory)))
        self.of["certbot"].stop()
        self.proxy.start(**settings | {"listeners": settings["listeners"][:1]})
        server, context = self.start_pebble()

        def certbot(*arguments):
            programs.run("env", f"REQUESTS_CA_BUNDLE={self.authority.file}", "no_proxy=*",
                         *arguments, "--non-interactive", "--server", server,
                         *(f"--{kind}-dir={self.directory}/letsencrypt"
                           for kind in ("config", "work", "logs")))

        def serial():
            return self.certificate_shown(self.addresses[1], "a.test", context)["serialNumber"]

        port = str(split_address(self.of["certbot"].address)[1])
        certbot(*self.example("sh").replace("8402", port).split(),
                "--agree-tos", "--register-unsafely-without-email")
        self.proxy.reload(listeners=settings["listeners"])
        first = serial()
        unchecked = self.authority.client_context()
        unchecked.check_hostname, unchecked.verify_mode = False, ssl.CERT_NONE
        client = self.http1(self.addresses[1], tls=unchecked)
        with concurrent.futures.ThreadPoolExecutor() as threads:
            renewal = threads.submit(certbot, "certbot", "renew", "--force-renewal",
                                     "--no-random-sleep-on-renew")

            def is_renewed():
                self.assertEqual(client.get().status, 200)
                return renewal.done() and (renewal.result() or serial() != first)
            wait_until(is_renewed, "the new certificate is served", 4 * PATIENCE)
        self.assertEqual(self.client().get().status, 308)
