"""What `check` and `explain` say of files, logins, compression and the further header rules."""

import json

from tests.deploy.configurations import ConfigurationTest
from tests.support import programs
from tests.support.proxy import BINARY

START = "listeners: [127.0.0.1:8080]\npools: {web: {backends: [], buffering: on}}\n"
REFUSALS = {
    "files: {root: evenkeel.yaml}": "cannot use the folder .*: Not a directory",
    "files: {root: ., index: ../a}": 'invalid value .* for "index"',
    "files: {root: ., fallback: /a/../../b}": 'invalid value .* for "fallback"',
    "files: {root: .}, respond: {}": '"files" does nothing beside "respond"',
    "files: {root: .}, body_bytes: 1": '"body_bytes" does nothing beside "files" with no pool',
    "pool: web, basic_auth: {file: none}": "cannot read .*/none: No such file",
    "pool: web, forward_auth: {pool: sso}": 'there is no pool "sso"',
    "pool: web, forward_auth: {pool: web, path: auth}": 'invalid value .* for "path"',
    "pool: web, forward_auth: {pool: web, copy_headers: [TE]}": '"TE" cannot be copied',
    "pool: web, compress: {encodings: [br]}": "zstd, gzip",
    "pool: web, compress: {types: [html]}": "write a media type",
    "pool: web, query: {a: {regex: '('}}": "not an RE2 pattern",
    "pool: web, cookies: {}": '"cookies" is empty',
    "pool: web, request_headers: {set: {A: {format: '{hots}'}}}": 'did you mean "host"',
    "pool: web, request_headers: {set: {A: {format: '{host'}}}": "a brace has no partner",
    "pool: web, request_headers: {add: {Host: a}}": "exactly one Host",
    "pool: web, request_headers: {set: {A: b}, set_if_absent: {a: c}}": "duplicate header",
    "respond: {close: true, status: 403}": '"status" does nothing with close: true',
}


class SiteSettings(ConfigurationTest):
    def test_a_setting_that_is_wrong_or_would_do_nothing_is_refused_with_its_line(self):
        for route, cause in REFUSALS.items():
            self.assertRegex(self.loader_errors(f"{START}routes: [{{{route}}}]\n"),
                             rf"^\S+:3:\d+: (?!warning).*{cause}")

    def test_a_missing_spool_is_refused(self):
        self.assertRegex(self.loader_errors(START + "spool: {directory: none}\n"),
                         r":3:\d+: cannot use the folder")

    def test_explain_names_the_file_and_the_settings_that_apply(self):
        route = ("{path_prefix: /s, strip_prefix: true, files: {root: /}, pool: web, compress: on,"
                 " forward_auth: {pool: web, path: /auth}, query: {a: '1'}}")
        self.assertEqual(self.loader_errors(f"{START}routes: [{route}]\n"), "")

        def explain(url):
            return json.loads(programs.run(BINARY, "explain", "--json",
                                           self.directory / "evenkeel.yaml", url).stdout)

        taken = explain("/s/x/../b.css?a=1")
        self.assertRegex(taken["files"], "^/+b.css$")
        self.assertEqual([taken[each] for each in ("forward_auth", "compress", "buffering")],
                         ["web /auth", ["zstd", "gzip"], ["requests", "responses"]])
        self.assertEqual(explain("/s/b.css")["others"][0]["why"],
                         "its query parameters do not match")
