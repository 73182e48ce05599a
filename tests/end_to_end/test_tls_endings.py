"""How TLS toward a backend ends."""

import os
import ssl
import subprocess

from tests.support.backend import RawBackend
from tests.support.case import ProxyTest, pool
from tests.support.ports import free_address, is_listening
from tests.support.waiting import wait_until


class Endings(ProxyTest):
    def serve_tls(self, address, **options):
        self.serve(pool([f"https://{address}"], tls={"ca": str(self.authority.file)}, **options))

    def test_an_idle_connection_is_closed_with_an_alert(self):
        endings = []

        def answer_once(wire):
            wire.socket.suppress_ragged_eofs = False
            wire.read_some()
            wire.send(b"HTTP/1.1 204 \r\n\r\n")
            endings.append(wire.read_some())  # raises without the alert
        context = self.certificate.server_context()
        context.options &= ~ssl.OP_IGNORE_UNEXPECTED_EOF
        self.serve_tls(self.backend(answer_once, RawBackend, tls=context).address,
                       timeouts={"pooled_idle": "20ms"})
        self.client().get()
        self.assertEqual(wait_until(lambda: endings, "the alert has come"), [b""])

    def test_a_backend_that_renegotiates_is_502_at_once(self):
        address = free_address()
        server = self.enterContext(subprocess.Popen(
            ["openssl", "s_server", "-tls1_2", "-accept", address, "-cert", self.certificate.cert,
             "-key", self.certificate.key], stdin=subprocess.PIPE, stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL))
        self.addCleanup(server.kill)
        wait_until(lambda: is_listening(address), "the backend listens")
        self.serve_tls(address)
        stream = self.client().start()
        while not server.stdout.readline().startswith(b"GET /"):
            self.assertIsNone(server.poll())
        os.write(server.stdin.fileno(), b"r\n")
        self.assert_proxy_error(stream.response(), 502, "backend_failed")
