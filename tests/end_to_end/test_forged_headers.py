"""No spelling forges a header that the proxy sets or removes."""

import json

from tests.support import programs
from tests.support.case import ProxyTest, over_http1_and_http2, pool
from tests.support.ports import free_address

RULES = {"remove": ["X-Admin"], "set": {"X-Tenant": "ours"},
         "replace": {"X-Role": {"pattern": "root", "with": "guest"}}}
FORGED = [(name, "forged") for name in (
    "x_forwarded_for", "x-forwarded_proto", "x.forwarded.host", "x_forwarded_ssl", "x_admin",
    "x~tenant", "x_role", "content_length", "transfer_encoding", "proxy_authorization")]
APPLICATION = """
import json

def application(environ, start_response):
    start_response("200 OK", [])
    return [json.dumps({key: environ[key] for key in environ if key.startswith("HTTP_")}).encode()]
"""


@over_http1_and_http2
class Spellings(ProxyTest):
    def upload(self, fields, path="/"):
        upload = self.client().start("POST", path, fields, has_body=True)
        upload.finish(fields)
        upload.response()

    def test_none_arrives_as_a_header_or_a_trailer_even_from_a_trusted_proxy(self):
        backend = self.serve_one(routes=[{"request_headers": RULES, "pool": "web"}])
        fields = FORGED + [("x-admin", "forged"), ("x-tenant", "forged"), ("x_other", "kept")]
        self.upload(fields)
        self.proxy.reload(trusted_proxies=["127.0.0.1"])
        self.upload(fields)
        self.assertEqual(len(backend.requests), 2)
        for request in backend.requests:
            self.assertNotIn("forged", [value for _, value in request.headers])
            self.assertEqual(request.headers.get("x_other"), "kept")
            self.assertEqual(list(request.trailers), [("x_other", "kept")])

    def test_a_request_id_is_protected_only_where_the_proxy_sets_it(self):
        backend = self.serve_one()
        self.upload([("x_request_id", "1")])
        self.proxy.reload(access_log={"path": str(self.directory / "access.log")})
        self.upload([("x_request_id", "1")])
        self.assertEqual([(each.headers.get("x_request_id"), each.trailers.get("x_request_id"))
                          for each in backend.requests], [("1", "1"), (None, None)])

    def test_removing_a_false_spelling_leaves_the_real_header(self):
        backend = self.serve_one(trusted_proxies=["127.0.0.1"], routes=[
            {"request_headers": {"remove": ["X_Forwarded_For"]}, "pool": "web"}])
        self.client().get("/", {"x-forwarded-for": "192.0.2.1"})
        self.assertEqual(backend.requests[0].headers.get("X-Forwarded-For"), "192.0.2.1, 127.0.0.1")


class BeforeGunicorn(ProxyTest):
    def test_the_application_sees_no_forged_value(self):
        (self.directory / "echo_app.py").write_text(APPLICATION)
        address = free_address()
        self.enterContext(programs.serving(address, "gunicorn", "--bind", address,
                                           "--log-level=error", "--chdir", self.directory,
                                           "echo_app"))
        self.serve(pool([address]), routes=[{"request_headers": RULES, "pool": "web"}])
        seen = json.loads(self.client().get("/", FORGED).body)
        self.assertNotIn("forged", str(seen))
        self.assertEqual((seen["HTTP_X_FORWARDED_FOR"], seen["HTTP_X_TENANT"]),
                         ("127.0.0.1", "ours"))
