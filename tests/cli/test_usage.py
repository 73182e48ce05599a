"""The command line itself, and `check`."""

import os
import re
import socket

from tests.cli.case import CommandTest, addresses
from tests.support import programs
from tests.support.certificates import Authority
from tests.support.proxy import BINARY

COMMANDS = ["run", "check", "demo", "status", "drain", "resume", "explain", "locate", "plan",
            "simulate"]


class Usage(CommandTest):
    def test_the_version_names_the_release_and_the_commit(self):
        self.assertRegex(
            self.output("--version"),
            r"\Aevenkeel \d+\.\d+\.\d+ \(commit ([0-9a-f]{7,}(-dirty)?|unknown)\)\n\Z")

    def test_help_lists_the_commands_and_each_has_its_own(self):
        self.assertEqual(re.findall(r"^  ([a-z]+)  ", self.output("--help"), re.M), COMMANDS)
        for command in [*COMMANDS, "simulate bins"]:
            self.assertIn(f"Usage: evenkeel {command} ", self.output(*command.split(), "--help"))

    def test_help_gives_the_range_and_default_of_a_number(self):
        self.assertIn("(1 to 64; default 2)", self.output("simulate", "bins", "--help"))

    def test_wrong_usage_exits_with_2_and_says_what_is_wrong(self):
        for line, words in {
            "": "Usage: evenkeel",
            "simulate": "Usage: evenkeel simulate",
            "chek lb.yaml": 'unknown command "chek"; did you mean "check"?',
            "simulate bin": 'did you mean "bins"?',
            "--verbose": "--verbose",
            "run": "FILE is required",
            "check one two": "not expected: two",
            "locate lb.yaml": "KEY is required",
            "plan old.yaml": "NEW is required",
            "simulate bins --bins 0": '"0" is not a whole number from 1 to',
            "simulate bins --balls -1": '"-1" is not a whole number',
            "simulate bins --choices 1e1": '"1e1" is not a whole number',
            "simulate queue --slowdown nan": '"nan" is not a number',
            "simulate queue --backends 2": "--slow must be less than --backends",
            "simulate ring --backends 100000": "at most 16777216 virtual nodes",
        }.items():
            with self.subTest(line):
                self.assertIn(words, self.refusal(2, *line.split()))

    def test_output_that_cannot_be_written_is_a_failure(self):
        done = programs.run("sh", "-c", '"$0" locate "$1" key >/dev/full', BINARY,
                            self.file(addresses(2)), status=1)
        self.assertIn(b"No space left on device", done.stderr)


class Check(CommandTest):
    def listening_on(self, listener):
        return self.write(f"listeners:\n  - {listener}\n"
                          "pools: {web: {backends: [127.0.0.1:9001]}}\n")

    def test_a_good_file_passes_while_its_port_is_in_use(self):
        with socket.create_server(("127.0.0.1", 0)) as taken:
            file = self.listening_on(f"address: 127.0.0.1:{taken.getsockname()[1]}")
            self.assertEqual(self.output("check", file), f"{file}: ok\n")

    def test_every_error_has_its_place_and_a_hint_in_each_command(self):
        file = self.write("listeners:\n  - address: 127.0.0.1:8080\npools:\n  web:\n"
                          "    stratgy: random\n    backends: [127.0.0.1:99999]\n")
        errors = self.refusal(1, "check", file)
        first, second = errors.splitlines()
        self.assertEqual(first, f'{file}:5:5: unknown key "stratgy"; did you mean "strategy"?')
        self.assertRegex(second, f"^{re.escape(str(file))}:6:16: .+; .*65535")
        self.assertEqual(self.refusal(1, "locate", file, "key"), errors)
        self.assertEqual(self.refusal(1, "plan", self.file([]), file, "--json"), errors)

    def test_a_missing_or_empty_file_or_a_directory_fails_by_name(self):
        for file in (self.directory / "absent.yaml", self.write(""), self.directory):
            self.assertIn(f"{file}:1:1: ", self.refusal(1, "check", file))

    def test_a_certificate_must_match_its_key(self):
        authority = Authority(self.directory)
        one, other = authority.issue(), authority.issue()
        good, bad = (self.listening_on("{address: 127.0.0.1:8443, tls: {certificates: "
                                       f"[{{cert: {one.cert}, key: {pair.key}}}]}}}}")
                     for pair in (one, other))
        self.assertEqual(self.output("check", good), f"{good}: ok\n")
        self.assertIn(f"{bad}:2:", self.refusal(1, "check", bad))

    def test_a_warning_has_its_place_and_the_file_still_passes(self):
        file = self.listening_on("address: 0.0.0.0:9180")
        done = programs.run(BINARY, "check", file)
        self.assertEqual(done.stdout.decode(), f"{file}: ok\n")
        self.assertRegex(done.stderr.decode(), f"^{re.escape(str(file))}:2:5: warning: no metrics")

    def logging_to(self, path):
        return self.write(f"access_log: {{path: {path}}}\nlisteners: [127.0.0.1:8080]\n"
                          "pools: {web: {backends: []}}\n")

    def test_an_access_log_that_cannot_be_opened_is_foreseen_and_none_is_made(self):
        (self.directory / "link").symlink_to("absent/log")
        for path, why in {"absent/log": "No such file", "link": "No such file",
                          "/dev/stdot/log": "No such file", "/dev/fd/x/log": "No such file",
                          ".": "Is a directory", f"{BINARY}/log": "Not a directory"}.items():
            self.assertRegex(self.refusal(1, "check", self.logging_to(path)),
                             f":1:20: cannot open the access log .*: {why}")
        for path in ("new.log", "/dev/stdout", "stderr"):
            self.assertIn(": ok", self.output("check", self.logging_to(path)))
        self.assertFalse((self.directory / "new.log").exists())

    def test_an_access_log_that_this_user_may_not_write_is_foreseen(self):
        (self.directory / "closed").mkdir(0o500)
        (self.directory / "kept.log").touch(0o400)
        # Without its capabilities, root is held to the permissions as any owner is.
        user = ["setpriv", "--bounding-set=-all", "--inh-caps=-all"] if os.geteuid() == 0 else []
        for path in ("closed/log", "kept.log"):
            done = programs.run(*user, BINARY, "check", self.logging_to(path), status=1)
            self.assertIn(b"Permission denied", done.stderr)

    def test_each_command_that_reads_a_file_expands_the_environment_when_asked(self):
        file = self.file(["127.0.0.1:${PORT_OF_WEB}"])
        for command in (["check", file], ["locate", file, "key"], ["plan", file, file],
                        ["explain", file, "/"]):
            self.assertIn("only with --expand-env", self.refusal(1, *command))
            self.assertIn('no "PORT_OF_WEB"', self.refusal(1, *command, "--expand-env"))
            programs.run("env", "PORT_OF_WEB=9001", BINARY, *command, "--expand-env")
