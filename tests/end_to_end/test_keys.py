"""Each kind of key: what belongs to it, and what does not."""

from tests.support import programs
from tests.support.case import ProxyTest, over_http1_and_http2, pool
from tests.support.proxy import BINARY

VALUES = range(2, 10)


@over_http1_and_http2
class Keys(ProxyTest):
    def serve_by(self, key, **settings):
        self.members = {each.address: each.name for each in self.backends(8)}
        entries = [{"name": name, "address": address} for address, name in self.members.items()]
        self.serve(pool(entries, strategy={"type": "consistent_hash", "key": key}), **settings)
        self.connection = self.client()

    def assert_owner(self, key, *responses):
        """The responses come from the backend that `evenkeel locate` names for the key."""
        located = programs.run(BINARY, "locate", self.proxy.file, key).stdout.decode()
        owner = self.members[located.splitlines()[0]]
        self.assertEqual([each.backend for each in responses], [owner] * len(responses), key)

    def test_client_ip_is_the_peer_whatever_it_claims(self):
        self.serve_by("client_ip")
        for value in VALUES:
            client = self.client(source=f"127.0.0.{value}")
            self.assert_owner(f"127.0.0.{value}", client.get(),
                              client.get("/other", {"X-Forwarded-For": "192.0.2.1"}))

    def test_client_ip_behind_trusted_proxies_is_the_right_most_untrusted_address(self):
        self.serve_by("client_ip", trusted_proxies=["127.0.0.0/8", "10.0.0.0/8"])
        for value in VALUES:
            address = f"192.0.2.{value}" if value % 2 else f"2001:db8::{value}"
            self.assert_owner(address, *(
                self.connection.get("/", [("X-Forwarded-For", line) for line in lines])
                for lines in ([address], [f"198.51.100.1,{address} , 10.1.2.3"],
                              ["198.51.100.1", address, "10.0.0.1, 10.0.0.2"])))

    def test_host_ignores_case_port_and_a_final_dot(self):
        self.serve_by("host")
        for value in VALUES:
            self.assert_owner(f"site{value}.test", *(
                self.connection.get("/", {"Host": form.format(value)})
                for form in ("site{}.test", "SITE{}.Test:8080", "site{}.test.")))

    def test_path_leaves_out_the_query(self):
        self.serve_by("path")
        for value in VALUES:
            self.assert_owner(f"/p/{value}", self.connection.get(f"/p/{value}"),
                              self.connection.get(f"/p/{value}?x=1"))

    def test_uri_is_path_and_query_as_sent(self):
        self.serve_by("uri")
        for value in VALUES:
            self.assert_owner(f"//p/%7e?x={value}", self.connection.get(f"//p/%7e?x={value}"))

    def test_a_header_is_found_in_any_case(self):
        self.serve_by("header:X-User")
        for value in VALUES:
            self.assert_owner(f"User {value}", *(
                self.connection.get("/", {"X-User-Agent": "decoy", name: f"User {value}"})
                for name in ("X-User", "x-user")))

    def test_a_cookie_is_found_among_others_and_in_a_later_field(self):
        self.serve_by("cookie:id")
        for value in VALUES:
            self.assert_owner(f"v{value}==", *(
                self.connection.get("/", [("Cookie", line.format(value)) for line in lines])
                for lines in (["id=v{}=="], ["sid=x; idx=y;id=v{}==; z=id=1"],
                              ["a=b", "id=v{}=="])))

    def test_a_query_parameter_is_found_among_others(self):
        self.serve_by("query:id")
        for value in VALUES:
            self.assert_owner(f"v{value}", self.connection.get(f"/?id=v{value}"),
                              self.connection.get(f"/id=1?sid=x&idx=y&flag&id=v{value}&z=1"))
