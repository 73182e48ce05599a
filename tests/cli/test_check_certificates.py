"""What `check` says of certificates, authorities and CRLs."""

import json
import ssl

from tests.cli.case import CommandTest
from tests.support import programs
from tests.support.certificates import Authority
from tests.support.proxy import BINARY


def as_der(pem):
    return ssl.PEM_cert_to_DER_cert(pem.decode())


class Certificates(CommandTest):
    def setUp(self):
        super().setUp()
        self.root = Authority(self.directory)
        self.team = Authority(self.directory, "team", parent=self.root)
        self.site = self.team.issue("a.test")

    def check(self, status=0, **files):
        """The stderr for a listener whose `tls` names files with these contents."""
        tls = {"certificates": [self.site.entry()]}
        for key, contents in files.items():
            (self.directory / key).write_bytes(contents)
            tls[key] = key
        file = self.write(json.dumps({"listeners": [{"address": ":8443", "tls": tls}],
                                      "pools": {"web": {"backends": ["127.0.0.1:9001"]}}}))
        return programs.run(BINARY, "check", file, status=status).stderr.decode()

    def test_sound_files_get_no_warning(self):
        both = self.root.file.read_bytes() + self.team.file.read_bytes()
        for lists in (self.root.crl(), self.team.crl(der=True), self.root.crl() + self.team.crl()):
            self.assertEqual(self.check(client_ca=both, client_crl=lists), "")

    def test_whatever_has_expired_is_warned_of(self):
        old = Authority(self.directory, "old", parent=self.root, days=-1)
        self.assertRegex(self.check(client_ca=old.file.read_bytes()), "warning: .*CN=old expired")
        self.assertRegex(self.check(client_ca=self.root.file.read_bytes(),
                                    client_crl=self.root.crl(days=-1)), "warning: .*CRL .* expired")
        for self.site, name in ((self.team.issue("a.test", days=-1), "a.test"),
                                (old.issue("a.test"), "old")):
            self.assertRegex(self.check(), f"warning: .*CN={name} expired on 2")

    def test_an_intermediate_that_would_not_be_sent_is_warned_of(self):
        team = self.team.file.read_bytes()
        leaf = self.site.cert.read_bytes().removesuffix(team)
        for appended, said in ((as_der(team), "is DER"), (b"  " + team, "no indent"),
                               (self.root.file.read_bytes(), "lacks its issuer, CN=team")):
            self.site.cert.write_bytes(leaf + appended)
            self.assertRegex(self.check(), f"warning: .*{said}")

    def test_an_authority_in_der_is_warned_of_or_refused(self):
        root = self.root.file.read_bytes()
        self.assertRegex(self.check(client_ca=root + as_der(root)), "warning: .*is DER")
        self.assertIn("seems to be DER", self.check(1, client_ca=as_der(root)))

    def test_a_crl_that_leaves_an_authority_out_is_warned_of(self):
        root, other = self.root.file.read_bytes(), Authority(self.directory, "other")
        self.assertRegex(self.check(client_ca=root, client_crl=other.crl()),
                         "warning: .*no authority in client_ca signed")
        self.assertRegex(self.check(client_ca=root + other.file.read_bytes(),
                                    client_crl=other.crl()), "warning: .*no CRL of CN=root")

    def test_a_file_that_is_no_crl_is_refused(self):
        root = self.root.file.read_bytes()
        for contents in (b"", root, as_der(root), self.root.crl()[:-40]):
            self.assertIn("cannot use CRL", self.check(1, client_ca=root, client_crl=contents))
