"""The commit that the build gives to --version."""

import os
import pathlib
import re
import shutil
import subprocess
import tempfile
import unittest

from tests.deploy.configurations import ROOT
from tests.support.waiting import PATIENCE


class Commit(unittest.TestCase):
    def setUp(self):
        self.folder = pathlib.Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.output = self.folder / "commit.cpp"
        self.tree = self.folder / "tree"
        (self.tree / "cmake").mkdir(parents=True)
        shutil.copy(ROOT / ".gitattributes", self.tree)
        # If these sources came from git archive, it has filled in the placeholder.
        script = (ROOT / "cmake/commit.cmake").read_text()
        script = re.sub(r'set\(commit "[0-9a-f]+"\)', 'set(commit "$Format:%h$")', script)
        (self.tree / "cmake/commit.cmake").write_text(script)
        self.run_there("git", "init")
        self.head = self.commit()

    def run_there(self, *command):
        return subprocess.run(command, cwd=self.tree, check=True, text=True, capture_output=True,
                              timeout=PATIENCE, env={"PATH": os.environ["PATH"]}).stdout.strip()

    def commit(self):
        self.run_there("git", "add", ".")
        self.run_there("git", "-c", "user.name=a", "-c", "user.email=a@a.test", "commit",
                       "--allow-empty", "-m", "Change")
        return self.run_there("git", "rev-parse", "--short", "HEAD")

    def built_from(self, source):
        self.run_there("cmake", f"-Dsource={source}", f"-Doutput={self.output}", "-P",
                       source / "cmake/commit.cmake")
        return re.search(r'= "(.*)";', self.output.read_text())[1]

    def test_it_follows_new_commits_and_otherwise_gives_nothing_to_recompile(self):
        self.assertEqual(self.built_from(self.tree), self.head)
        os.utime(self.output, (0, 0))
        self.built_from(self.tree)
        self.assertEqual(self.output.stat().st_mtime, 0)
        newer = self.commit()
        self.assertEqual(self.built_from(self.tree), newer)

    def test_only_a_change_to_the_program_makes_it_dirty(self):
        (self.tree / "lb.yaml").touch()
        self.assertEqual(self.built_from(self.tree), self.head)
        (self.tree / "CMakeLists.txt").touch()
        self.assertEqual(self.built_from(self.tree), f"{self.head}-dirty")

    def test_an_archive_keeps_its_commit_inside_another_repository(self):
        self.run_there("git", "archive", "--prefix=unpacked/", "-o", "source.tar", "HEAD")
        self.run_there("tar", "xf", "source.tar")
        self.commit()
        self.assertEqual(self.built_from(self.tree / "unpacked"), self.head)

    def test_a_plain_copy_says_that_it_does_not_know(self):
        shutil.rmtree(self.tree / ".git")
        self.assertEqual(self.built_from(self.tree), "unknown")
