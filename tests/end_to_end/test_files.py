"""`files`: what is served, what never is, and what happens when a file changes."""

import gzip
import os
import random

from tests.support import programs
from tests.support.case import ProxyTest, over_http1_and_http2, pool
from tests.support.proxy import BINARY

LARGE = 24 << 20  # more than the kernel's buffers hold


class FilesTest(ProxyTest):
    def setUp(self):
        super().setUp()
        self.root = self.directory / "public"
        self.put("index.html", b"home")
        (self.directory / "secret").write_bytes(b"secret")

    def put(self, name, content):
        (self.root / name).parent.mkdir(parents=True, exist_ok=True)
        (self.root / name).write_bytes(content)
        os.utime(self.root / name, (1e9, 1e9))  # so that it may go by sendfile
        return self.root / name

    def files(self, **options):
        return {"files": {"root": str(self.root), **options}}

    def start(self, **options):
        self.proxy.start(routes=[self.files(**options)])
        return self.client()


@over_http1_and_http2
class Serving(FilesTest):
    def test_files_of_any_size_arrive_whole_whether_or_not_they_are_cached(self):
        client = self.start()
        for size in (0, 1, 4096, 65536, 65537, 3_000_001):
            content = random.Random(size).randbytes(size)
            with self.put(f"{size}.bin", content).open() as file:
                os.fsync(file)
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            for _ in range(2):
                self.assertTrue(client.get(f"/{size}.bin").body == content, size)
            head = client.request("HEAD", f"/{size}.bin")
            self.assertEqual((head.headers.get("Content-Length"), head.body), (str(size), b""))

    def test_conditions_and_ranges_follow_rfc_9110(self):
        self.put("a.js", b"0123456789")
        client = self.start()
        headers = client.get("/a.js").headers
        etag, date = headers.get("ETag"), headers.get("Last-Modified")
        old = "Sun, 06 Nov 1994 08:49:37 GMT"
        self.assertEqual(headers.get("Content-Type"), "text/javascript; charset=utf-8")
        for fields, status, span in (
                ({"If-None-Match": f'"x", W/{etag}'}, 304, None),
                ({"If-Modified-Since": date}, 304, None),
                ({"If-None-Match": '"x"', "If-Modified-Since": date}, 200, None),
                ({"If-Modified-Since": old}, 200, None),
                ({"If-Match": f"W/{etag}"}, 412, None),
                ({"If-Unmodified-Since": old}, 412, None),
                ({"Range": "bytes=2-4"}, 206, "2-4"),
                ({"Range": "bytes=-3", "If-Range": etag}, 206, "7-9"),
                ({"Range": "bytes=8-99999999999999999999999", "If-Range": date}, 206, "8-9"),
                ({"Range": "bytes=2-4", "If-Range": old}, 200, None),
                ({"Range": "bytes=4-2"}, 200, None),
                ({"Range": "bytes=0-1,3-4"}, 200, None),
                ({"Range": "bytes=10-"}, 416, "*")):
            got = client.get("/a.js", fields)
            self.assertEqual((got.status, got.headers.get("Content-Range")),
                             (status, span and f"bytes {span}/10"), fields)
            if status == 206:
                self.assertEqual(got.body, b"0123456789"[int(span[0]):int(span[2]) + 1])

    def test_a_file_that_changes_in_mid_download_is_never_a_mix_and_holds_up_nobody(self):
        self.start()
        file = self.put("big", b"a" * LARGE)
        download = self.client().start("GET", "/big")
        download.head()
        self.put("new", b"b" * LARGE).replace(file)
        self.assertEqual(self.client().get("/").body, b"home")
        self.assertTrue(download.response().body == b"a" * LARGE)

        download = self.client().start("GET", "/big")
        download.head()
        file.write_bytes(b"c" * LARGE)
        self.assertRaises(ConnectionError, download.response)


class Names(FilesTest):
    def test_nothing_hidden_or_outside_the_root_is_served(self):
        for name in (".env", "a/.git/config", ".well-known/x", "é 1%.txt", "bare/x"):
            self.put(name, b"content")
        os.mkfifo(self.root / "fifo")
        for name, target in {"out": "../secret", "far": self.directory / "secret", "up": "..",
                             "near": "index.html", "inside": self.root / "index.html",
                             "loop": "loop"}.items():
            (self.root / name).symlink_to(target)
        client = self.start()
        for target in ("/.env", "/%2eenv", "/a/.git/config", "/a%2F.git%2Fconfig", "/../secret",
                       "/..%2Fsecret", "/index.html%00", "/index.html/", "/out", "/far", "/loop",
                       "/up/secret", "/fifo", "/bare/", "/bare", "/" + "x" * 5000):
            self.assertEqual(client.get(target).status, 404, target[:50])
        for target in ("/.well-known/x", "/%C3%A9%201%25.txt", "/near", "/inside", "/?a"):
            self.assertEqual(client.get(target).status, 200, target)
        self.assert_proxy_error(client.request("DELETE", "/index.html"), 405, "method_not_allowed")
        self.proxy.reload(routes=[self.files(follow_symlinks=True)])
        self.assertEqual([client.get(each).body for each in ("/out", "/far")], [b"secret"] * 2)

    def test_no_spelling_of_a_name_gets_past_an_access_rule(self):
        for name in ("private/a", "@me/a", "docs/index.html"):
            self.put(name, b"private")
        rules = [{"path_prefix": "/private"}, {"path_prefix": "/@me"}, {"path": "/docs/index.html"}]
        refusal = {"respond": {"status": 403}}
        self.proxy.start(routes=[self.files(), *(each | refusal for each in rules)])
        for target in ("/private%2Fa", "//private/a", "/x/../private/a", "/%70rivate/a", "/%40me/a",
                       "/docs/"):
            self.assertIn(self.client().get(target).status, (400, 403, 404), target)

    def test_a_folder_gets_its_slash_and_its_index_and_the_rest_gets_the_fallback(self):
        self.put("docs/index.html", b"docs")
        self.proxy.start(routes=[{"path_prefix": "/app", "strip_prefix": True,
                                  **self.files(fallback="/index.html")}])
        client = self.client()
        self.assertEqual([client.get(each).headers.get("Location")
                          for each in ("/app", "//app/docs?a")],
                         ["/app/", "/app/docs/?a"])
        self.assertEqual([client.get(each).body for each in ("/app/docs/", "/app/orders/7")],
                         [b"docs", b"home"])

    def test_no_other_spelling_of_a_folder_gets_an_index_that_a_rule_withholds(self):
        self.put("docs/index.html", b"secret")
        self.put("@me/index.html", b"secret")
        self.proxy.start(routes=[{"path_regex": "^/app/docs/", "respond": {"status": 403}},
                                 {"path": "/@me/index.html", "respond": {"status": 403}},
                                 {"path_prefix": "/app", "rewrite": "/", **self.files()},
                                 self.files()])
        for target in ("/app/docs", "/app/docs/", "/@me/", "/%40me/"):
            self.assertNotEqual(self.client().get(target).body, b"secret", target)

    def test_what_is_not_there_goes_to_the_pool(self):
        self.serve(pool([self.backend()]), routes=[{"pool": "web", **self.files()}])
        client = self.client()
        self.assertEqual([client.get("/").body, client.get("/other").body,
                          client.request("POST", "/", body=b"x").body], [b"home", b"a", b"a"])

    def test_a_precompressed_file_stands_in_for_clients_that_take_it(self):
        for suffix, content in {"": b"plain", ".gz": gzip.compress(b"plain"), ".br": b"br"}.items():
            self.put(f"a.css{suffix}", content)
        client = self.start(precompressed=True)
        got = [client.get("/a.css", {"Accept-Encoding": each})
               for each in ("gzip, zstd, br", "gzip, br;q=0.5", "gzip;q=0")]
        self.assertEqual([each.headers.get("Content-Encoding") for each in got],
                         ["br", "gzip", None])
        self.assertEqual(gzip.decompress(got[1].body), got[2].body)
        self.assertEqual(len({each.headers.get("ETag") for each in got}), 3)
        self.assertEqual({(each.headers.get("Vary"), each.headers.get("Content-Type"))
                          for each in got},
                         {("Accept-Encoding", "text/css; charset=utf-8")})

    def test_a_root_that_is_a_link_follows_each_release(self):
        self.put("next/index.html", b"next")
        current, draft = self.directory / "current", self.directory / "draft"
        current.symlink_to(self.root)
        client = self.start(root=str(current))
        self.assertEqual(client.get("/").body, b"home")
        draft.symlink_to(self.root / "next")
        draft.replace(current)
        self.assertEqual(client.get("/").body, b"next")

    def test_a_file_that_is_often_overwritten_in_place_is_sent_as_it_was_read(self):
        client = self.start()
        (self.root / "frame").write_bytes(b"a" * 100_000)
        download = client.start("GET", "/frame")
        first = download.read(1)
        with (self.root / "frame").open("r+b") as file:
            file.write(b"b" * 100_000)
        self.assertEqual(set(first + download.response().body), set(b"a"))

    def test_a_client_that_holds_many_files_leaves_descriptors_to_others(self):
        self.put("big", bytes(1 << 20))
        self.proxy.save(self.proxy.text(routes=[self.files()]))
        self.proxy.launch(["prlimit", "--nofile=128"])
        greedy = self.http2_in_clear()
        downloads = [greedy.start("GET", "/big") for _ in range(200)]
        self.assertEqual({each.head().status for each in downloads}, {200, 503})
        self.assertEqual(self.client().get("/").body, b"home")

    def test_a_missing_folder_is_refused_with_its_line_and_the_old_one_stays(self):
        client = self.start()
        with self.proxy.reloading("failure"):
            self.proxy.save(self.proxy.text(routes=[self.files(root="nowhere")]))
        self.assertRegex(programs.run(BINARY, "check", self.proxy.file, status=1).stderr.decode(),
                         r"evenkeel.yaml:\d+:\d+: cannot use the folder .*/nowhere: No such file")
        self.assertEqual(client.get("/").body, b"home")
