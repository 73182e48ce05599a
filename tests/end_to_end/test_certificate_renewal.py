"""Certificate files are followed like the configuration."""

import contextlib
import os
import shutil
import signal
import unittest

from tests.support import programs
from tests.support.case import ProxyTest, pool
from tests.support.certificates import Authority
from tests.support.load import Load
from tests.support.proxy import BINARY
from tests.support.waiting import wait_until

EXPIRY = "tls_certificate_expiry_timestamp_seconds"
HEALTHY = "tls_certificate_last_reload_successful"


class Renewal(ProxyTest):
    scheme = "https"

    def setUp(self):
        super().setUp()
        self.cert, self.key = (self.proxy.file.with_name(name) for name in ("site.pem", "site.key"))
        self.proxy.settings["listeners"][0]["tls"] = {
            "certificates": [{"cert": "site.pem", "key": "site.key"}]}
        self.renewed = self.authority.issue(days=90)

    def install(self, certificate):
        shutil.copy(certificate.cert, self.cert)
        shutil.copy(certificate.key, self.key)

    def served(self):
        with contextlib.closing(self.client()) as client:
            return int(client.wire.socket.getpeercert()["serialNumber"], 16)

    def await_served(self, certificate):
        wait_until(lambda: self.served() == certificate.serial, "the new certificate is served")
        self.proxy.await_metric(EXPIRY, certificate.expiry, certificate=str(self.cert))

    def test_renewals_under_load_fail_no_request_and_close_nothing(self):
        self.install(self.certificate)
        self.serve_one()
        self.await_served(self.certificate)
        clients = [self.http2(), self.http2(), self.http1(tls=self.authority.client_context())]
        with Load(clients) as load:
            for certificate in (self.renewed, self.certificate, self.renewed):
                self.install(certificate)
                self.await_served(certificate)
                load.await_more(20)
        self.assertEqual(set(load.statuses), {200})

    def test_a_renewal_that_swaps_symlinks_is_served(self):
        def link(certificate):
            for name, target in ((self.cert, certificate.cert), (self.key, certificate.key)):
                name.with_suffix(".new").symlink_to(target)
                name.with_suffix(".new").replace(name)
        link(self.certificate)
        self.serve_one()
        for certificate in (self.renewed, self.certificate):
            link(certificate)
            self.await_served(certificate)

    def test_the_last_good_pair_serves_between_the_writes_of_the_two_files(self):
        self.install(self.certificate)
        self.serve_one()
        shutil.copy(self.renewed.cert, self.cert)
        self.proxy.await_metric(HEALTHY, 0)
        self.assertEqual(self.served(), self.certificate.serial)
        self.assertEqual(self.proxy.metric(EXPIRY), self.certificate.expiry)
        self.proxy.await_log("match")
        shutil.copy(self.renewed.key, self.key)
        self.await_served(self.renewed)
        self.proxy.await_metric(HEALTHY, 1)

    def test_an_unreadable_pair_keeps_the_last_good_one_and_says_why(self):
        self.install(self.certificate)
        self.serve_one()
        for spoil, why in ((self.key.unlink, "site.key: No such file"),
                           (lambda: self.cert.write_text("garbage"), "no PEM certificate")):
            spoil()
            self.proxy.await_metric(HEALTHY, 0)
            self.assertIn(why, self.proxy.status()["certificates"][0]["error"])
            self.assertEqual(self.served(), self.certificate.serial)
            self.install(self.certificate)
            self.proxy.await_metric(HEALTHY, 1)

    def test_a_chain_cut_in_a_begin_line_loads_at_the_start_but_replaces_nothing(self):
        self.install(self.certificate)
        self.cert.write_text(self.certificate.cert.read_text() + "-----BEG")
        self.serve_one()
        self.cert.write_text(self.renewed.cert.read_text() + "-----BEGIN CERT")
        shutil.copy(self.renewed.key, self.key)
        self.proxy.await_log("cut short")
        self.assertEqual(self.served(), self.certificate.serial)
        self.install(self.renewed)
        self.await_served(self.renewed)

    def test_a_pair_that_a_reload_brings_in_is_followed_too(self):
        self.install(self.certificate)
        listeners = [dict(self.proxy.settings["listeners"][0])]
        self.use_tls(self.authority.issue())
        self.serve_one()
        self.proxy.reload(listeners=listeners)
        self.install(self.renewed)
        self.await_served(self.renewed)
        self.assertEqual(len(self.proxy.metrics().series(EXPIRY)), 1)

    def half_written_chain(self, path):
        """Writes a leaf that no client can verify alone. Returns the open file and the rest."""
        chained = Authority(self.directory, "intermediate", parent=self.authority).issue()
        leaf, end, rest = chained.cert.read_text().partition("-----END CERTIFICATE-----\n")
        writer = self.enterContext(path.open("w"))
        writer.write(leaf + end)
        writer.flush()
        shutil.copy(chained.key, path.with_suffix(".key"))
        return chained, writer, rest

    def test_sighup_and_saves_do_not_serve_a_half_written_chain(self):
        self.install(self.certificate)
        self.serve_one()
        chained, writer, rest = self.half_written_chain(self.cert)
        with self.proxy.reloading():
            self.proxy.process.send_signal(signal.SIGHUP)
        self.proxy.reload(limits={"connections": 100})
        self.assertEqual(self.served(), self.certificate.serial)
        writer.write(rest)
        writer.close()
        self.await_served(chained)

    def test_a_save_that_names_a_half_written_chain_is_applied_when_that_is_whole(self):
        self.install(self.certificate)
        self.serve_one()
        self.cert = self.cert.with_name("next.pem")
        chained, writer, rest = self.half_written_chain(self.cert)
        self.proxy.settings["listeners"][0]["tls"] = {
            "certificates": [{"cert": "next.pem", "key": "next.key"}]}
        with self.proxy.reloading("failure"):
            self.proxy.save(self.proxy.text())
        self.assertIn("being written", self.proxy.status()["config"]["last_error"])
        self.assertEqual(self.served(), self.certificate.serial)
        with self.proxy.reloading():
            writer.write(rest)
            writer.close()
        self.await_served(chained)

    @unittest.skipUnless(os.geteuid() == 0, "needs root, to give up its rights")
    def test_a_key_in_a_closed_folder_gets_a_hint_about_that_folder(self):
        private = self.directory / "private"
        private.mkdir(0o710)
        self.certificate.key = self.certificate.key.rename(private / "site.key")
        os.chown(private, 65534, 65534)
        self.use_tls(self.certificate)
        self.proxy.save(self.proxy.text(pools={"web": pool([])}))
        done = programs.run("setpriv", "--bounding-set=-all", BINARY, "check", self.proxy.file,
                            status=1)
        self.assertIn(f"permission to enter the folder {private},", done.stderr.decode())

    def test_check_and_run_refuse_a_mismatched_pair(self):
        self.install(self.certificate)
        self.proxy.save(self.proxy.text(pools={"web": pool([])}))
        programs.run(BINARY, "check", self.proxy.file)
        shutil.copy(self.renewed.key, self.key)
        for command in ("check", "run"):
            self.assertRegex(programs.run(BINARY, command, self.proxy.file, status=1).stderr,
                             rb"yaml:\d+:\d+: .*match")
