"""Tables on servers, which these tests start on this machine."""

import base64
import gzip
import json
import os
import re
import socket
import ssl
import threading
import time
import zlib
from contextlib import ExitStack
from email.utils import formatdate
from functools import cache
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import fs
from streamed import compare, tiny_pieces

from lofcli.data.address import without_secrets
from lofcli.data.remote import s3
from lofcli.data.source import open_source
from lofcli.errors import LofError
from lofcli.suite.config import load_suite
from lofcli.suite.run import run_suite
from lofcli.workers.executors import Executor

FRAME = pd.DataFrame({"x": range(100, 300), "y": [n * 37 % 11 + 0.5 for n in range(200)]})
TABLE = FRAME.to_dict("list")
CSV = FRAME.to_csv(index=False).encode()
FILES = {"t.csv": CSV, "t.parquet": FRAME.to_parquet(row_group_size=100), "t gz": gzip.compress(CSV)}
SIGNED = "?signature=SECRET"
LOGIN = f"Basic {base64.b64encode(b'me:SECRET/').decode()}"


class Handler(BaseHTTPRequestHandler):
    """Serves `server.files`. The first folder of a path says how badly. It also acts as a proxy."""

    def do_CONNECT(self):
        self.server.heard.append(self.headers)
        self.answer(407, b"")

    def do_HEAD(self):
        self.answer(200, b"", {"Content-Length": len(CSV), "ETag": "1"})

    def do_GET(self):
        _, manner, name = urlsplit(self.path).path.replace("%20", " ").split("/")
        body, status = self.server.files.get(name), 200
        self.server.requests += 1
        self.server.heard.append(self.headers)
        if self.server.script:
            status, headers = self.server.script.pop(0)
            return self.answer(status, b"", headers)
        if manner == "once" and self.server.requests > 1:
            return self.answer(410, b"")
        if manner == "cookie" and self.headers["Cookie"] != "pass=1":
            return self.answer(302, b"", {"Location": self.path, "Set-Cookie": "pass=1"})
        if manner.isdigit() or manner == "403-bucket" or body is None:
            return self.answer(404 if body is None else int(manner[:3]), b"")
        if manner == "moved":
            return self.answer(302, b"", {"Location": f"/ranges/{name}"})
        if manner == "login" and self.headers["Authorization"] != LOGIN:
            return self.answer(401, b"")
        if manner == "page":
            return self.answer(200, b"<!-- error -->\n<h1>Sign in</h1>", {"Content-Type": "text/html"})
        if manner == "dropped" or (manner == "flaky" and self.server.requests == 2):
            return None
        if manner == "silent":
            return time.sleep(0.5)
        half = body[: body.find(b"\n", len(body) // 2) + 1]
        if manner == "chunks":
            return self.answer(
                200,
                b"%x\r\n%b\r\n" % (len(half), half),
                {"Transfer-Encoding": "chunked", "Content-Length": None},
            )
        lengths = {"cut": len(body), "cut-twice": f"{len(body)}, {len(body)}", "unsized": None, "odd": "many"}
        if manner in lengths:
            return self.answer(200, half if "cut" in manner else body, {"Content-Length": lengths[manner]})
        if manner == "half":
            return self.answer(200, half, {"Content-Range": f"bytes 0-{len(half) - 1}/{len(body)}"})
        headers = {
            "unmarked": {},
            "weak": {"ETag": 'W/"1"'},
            "fresh": {"Last-Modified": formatdate(self.server.started, usegmt=True)},
            "dated": {"ETag": 'W/"1"', "Last-Modified": formatdate(0, usegmt=True)},
            "mirrors": {"ETag": self.server.requests % 2},
            "twice": {"Content-Length": f"{len(body)}, {len(body)}"},
            "endless": {"ETag": 1, "Accept-Ranges": "bytes", "Content-Length": None},
        }.get(manner, {"ETag": zlib.crc32(body)}) | self.server.extra_headers
        asked = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers["Range"] or "")
        if asked and manner == "all-or-part" and int(asked[2]) > 600:
            asked = None
        if asked and manner != "whole":
            start, size = 0 if manner == "misplaced" else int(asked[1]), len(body)
            body, status = body[start : min(int(asked[2]) + 1, start + 999)], 206
            headers |= {
                "Content-Range": f"bytes {start}-{start + len(body) - 1}/{size}",
                "Content-Length": len(body),
            }
            if manner.startswith("part-as-200"):
                status = 200
            if manner == "part-as-200-unsaid":
                del headers["Content-Range"]
            if manner == "short" and len(body) > 512:
                body = body[:-1]
        return self.answer(status, body, headers)

    def answer(self, status, body, headers=()):
        self.send_response(status)
        for name, value in {"Content-Length": len(body), **dict(headers)}.items():
            if value is not None:
                self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


def override_if_set(monkeypatch, name, value):
    """Where the user has not set it, the tests go through lofcli's fallback."""
    if name in os.environ:
        monkeypatch.setenv(name, value)


def point_s3_at(monkeypatch, url):
    monkeypatch.setenv("AWS_ENDPOINT_URL", url)
    override_if_set(monkeypatch, "AWS_ENDPOINT_URL_S3", url)


@pytest.fixture(autouse=True)
def _only_this_machine(monkeypatch, tmp_path_factory):
    """Override the user's settings and never unset them: a client with no endpoint turns to Amazon."""
    point_s3_at(monkeypatch, "http://127.0.0.1:0")
    for name in ("AWS_REGION", "AWS_DEFAULT_REGION"):
        override_if_set(monkeypatch, name, "us-east-1")
    config = tmp_path_factory.getbasetemp() / "aws-config"
    config.write_text("[default]\n")
    for name, value in {
        "AWS_ACCESS_KEY_ID": "testing",
        "AWS_SECRET_ACCESS_KEY": "testing",
        "AWS_SESSION_TOKEN": "testing",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_PROFILE": "default",
        "AWS_CONFIG_FILE": str(config),
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "no_proxy": "127.0.0.1,localhost",
    }.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr("lofcli.data.remote.client._BACKOFF_SECONDS", 0)
    monkeypatch.setattr("lofcli.data.remote.web._SMALL_BYTES", 0)


@pytest.fixture
def start():
    """Start a server. It first gives the statuses and headers in `script`, and notes what it `heard`."""

    def started():
        server = running.enter_context(ThreadingHTTPServer(("127.0.0.1", 0), Handler))
        server.files, server.requests, server.url = dict(FILES), 0, f"http://127.0.0.1:{server.server_port}"
        server.script, server.heard, server.extra_headers, server.started = [], [], {}, time.time()
        threading.Thread(target=server.serve_forever, args=[0.005], daemon=True).start()
        running.callback(server.shutdown)
        return server

    with ExitStack() as running:
        yield started


@pytest.fixture
def server(start, monkeypatch):
    server = start()
    point_s3_at(monkeypatch, server.url)
    return server


@pytest.fixture(scope="module")
def moto_url():
    moto = pytest.importorskip("moto.server").ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    moto.start()
    yield f"http://127.0.0.1:{moto.get_host_and_port()[1]}"
    moto.stop()


@pytest.fixture
def put(moto_url, monkeypatch):
    import boto3

    point_s3_at(monkeypatch, moto_url)
    client = boto3.client("s3", endpoint_url=moto_url, region_name="us-east-1")
    client.create_bucket(Bucket="lab")
    return lambda key, content: client.put_object(Bucket="lab", Key=key, Body=content)


def check_read(address, contents, streams):
    assert contents(open_source(address).load(["x", "y"])) == TABLE
    with tiny_pieces(rows=100, size=1000):
        assert compare(open_source(address), ["x", "y"]) == ("same" if streams else "whole")


def check_replacement_is_noticed(address, replace):
    with tiny_pieces(rows=100, size=1000):
        stream = open_source(address).stream(["x", "y"])
    schema, before = stream.infer_schema(Executor()), stream.fingerprint()
    replace()
    assert stream.fingerprint() not in (before, None)
    with pytest.raises(LofError, match="changed while"):
        list(schema.read(1))


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize(
    "manner", ["ranges", "moved", "flaky", "cookie", "dated", "endless", "all-or-part", "part-as-200"]
)
def test_a_large_file_is_read_in_parts(server, contents, name, manner):
    check_read(f"{server.url}/{manner}/{name}{SIGNED}", contents, name != "t gz")


@pytest.mark.parametrize("name", ["t.csv", "t.parquet"])
@pytest.mark.parametrize(
    "manner", ["whole", "unmarked", "weak", "fresh", "mirrors", "twice", "part-as-200-unsaid"]
)
def test_a_file_whose_parts_cannot_be_joined_is_downloaded(server, contents, name, manner):
    with tiny_pieces(rows=100, size=1000):
        source = open_source(f"{server.url}/{manner}/{name}")
        server.files.clear()
        assert compare(source, ["x", "y"]) == "same"
    assert contents(source.load(["x", "y"])) == TABLE


@pytest.mark.parametrize("name", FILES)
def test_a_small_file_takes_one_request(server, contents, monkeypatch, name):
    monkeypatch.setattr("lofcli.data.remote.web._SMALL_BYTES", 10**5)
    with tiny_pieces(rows=100, size=1000):
        source = open_source(f"{server.url}/once/{name}")
        assert compare(source, ["x", "y"]) == ("whole" if name == "t gz" else "same")
    assert (contents(source.load(["x", "y"])), server.requests) == (TABLE, 1)


def test_requests_share_a_connection(server, contents, monkeypatch):
    monkeypatch.setattr(Handler, "protocol_version", "HTTP/1.1")
    monkeypatch.setattr(Handler, "disable_nagle_algorithm", True)
    connections, accept = [], server.get_request
    server.get_request = lambda: connections.append(1) or accept()
    assert contents(open_source(f"{server.url}/moved/t.parquet").load(["x", "y"])) == TABLE
    assert len(connections) <= 2 < server.requests / 4


@pytest.mark.parametrize(
    ("encoding", "body"),
    [
        ("gzip", gzip.compress(CSV)),
        ("deflate", zlib.compress(CSV)),
        ("deflate", zlib.compress(CSV, wbits=-15)),
        ("br", pa.compress(CSV, "brotli", asbytes=True)),
    ],
    ids=["gzip", "deflate", "bare deflate", "br"],
)
def test_a_content_encoding(server, contents, encoding, body):
    server.files, server.extra_headers = {"t": body, "cut": body[:-20]}, {"Content-Encoding": encoding}
    check_read(f"{server.url}/ranges/t", contents, encoding != "gzip")
    with pytest.raises(LofError, match="damaged"):
        open_source(f"{server.url}/ranges/cut")


def test_a_password_follows_a_redirect_to_its_own_server_only(server, start, contents):
    address, other = server.url.replace("//", "//me:SECRET%2F@") + "/ranges/t.csv", start()
    server.script = [(302, {"Location": f"{server.url}/login/t.csv"})]
    assert contents(open_source(address).load(["x", "y"])) == TABLE
    server.script = [(302, {"Location": f"{other.url}/login/t.csv"})]
    with pytest.raises(LofError, match="401"):
        open_source(address)
    assert [heard["Authorization"] for heard in other.heard] == [None]


def test_each_step_of_a_redirect_has_its_own_proxy_and_cookies(server, start, contents, monkeypatch):
    proxy, behind = start(), server.url.replace("127.0.0.1", "localhost")
    monkeypatch.setattr("lofcli.data.remote.web._SMALL_BYTES", 10**5)
    monkeypatch.setenv("http_proxy", proxy.url.replace("//", "//me:SECRET%2F@"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    proxy.script = [(302, {"Location": f"{server.url}/ranges/t.csv", "Set-Cookie": "pass=1; Path=/"})]
    server.script = [(307, {"Location": f"{behind}/cookie/t.csv"})]
    assert contents(open_source(f"{behind}/ranges/t.csv").load(["x", "y"])) == TABLE
    assert [(heard["Proxy-Authorization"], heard["Cookie"]) for heard in server.heard] == [(None, None)]
    sent = [(heard["Proxy-Authorization"], heard["Host"]) for heard in proxy.heard]
    assert sent == [(LOGIN, urlsplit(behind).netloc)] * 2


@pytest.mark.parametrize(("scheme", "message"), [("http", "it answered 407"), ("socks5", "not an http")])
def test_a_failing_proxy_is_named(server, monkeypatch, scheme, message):
    monkeypatch.setenv("https_proxy", server.url.replace("http://", f"{scheme}://me:SECRET@"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with pytest.raises(LofError, match=f"proxy failed .*{message}") as refusal:
        open_source(f"https://localhost:{server.server_port}/ranges/t.csv")
    assert "SECRET" not in str(refusal.value)


def test_a_busy_server_is_waited_for(server, contents, monkeypatch):
    waits = []
    monkeypatch.setattr("time.sleep", waits.append)
    server.script = [(429, {"Retry-After": 7}), (503, {"Retry-After": "soon"})]
    assert contents(open_source(f"{server.url}/ranges/t.csv").load(["x", "y"])) == TABLE
    server.script = [(429, {"Retry-After": 3600})]
    with pytest.raises(LofError, match="wait of over 60 seconds"):
        open_source(f"{server.url}/ranges/t.csv")
    assert waits == [7]


@pytest.mark.parametrize(
    ("target", "message"), [("/ranges/t.csv", "more than 20 times"), ("ftp://127.0.0.1:0/t.csv", "not valid")]
)
def test_a_redirect_that_leads_nowhere(server, target, message):
    server.script = [(302, {"Location": target})] * 30
    with pytest.raises(LofError, match=message):
        open_source(f"{server.url}/ranges/t.csv")


def test_a_password_and_a_format_that_shows_its_own_end(server, contents):
    check_read(server.url.replace("//", "//me:SECRET%2F@") + "/login/t.csv", contents, True)
    check_read(f"{server.url}/unsized/t gz", contents, False)


@pytest.mark.parametrize(
    ("path", "message"),
    [
        ("ranges/none", "404 Not Found. Check the address"),
        ("403/t.csv", "403 Forbidden.*expired"),
        ("503/t.csv", "503.*Try again"),
        ("login/t.csv", "401.*password"),
        ("page/t.csv", "web page"),
        ("cut/t.csv", "cut off"),
        ("cut-twice/t.csv", "cut off"),
        ("odd/t.csv", "how long"),
        ("half/t.csv", "only a part"),
        ("once/t.csv", "one request only"),
        ("chunks/t.csv", "cut off"),
        ("dropped/t.csv", "cut off"),
        ("short/t.csv", "cut off"),
        ("short/t.parquet", "cut off"),
        ("misplaced/t.csv", "not valid HTTP"),
        ("unsized/t.csv", "how long"),
        ("silent/t.csv", "timed out"),
    ],
)
def test_a_failed_read_names_its_cause_and_no_secret(server, monkeypatch, path, message):
    if "silent" in path:
        monkeypatch.setattr("lofcli.data.files.TIMEOUT_SECONDS", 0.05)
    with pytest.raises(LofError, match=message) as refusal:
        open_source(f"{server.url.replace('//', '//me:SECRET@')}/{path}{SIGNED}").load(["x", "y"])
    assert f"{server.url}/{path}" in str(refusal.value)
    assert "SECRET" not in str(refusal.value)


def test_a_failed_read_is_not_taken_for_an_unreadable_column(server):
    source = open_source(f"{server.url}/ranges/t.parquet")
    server.files.clear()
    with pytest.raises(LofError, match="404"):
        source.read_leniently("x")


def test_a_download_stays_within_the_memory(server, monkeypatch):
    monkeypatch.setattr("lofcli.data.memory._COPIES", 10**15)
    with pytest.raises(LofError, match="not enough memory"):
        open_source(f"{server.url}/whole/t.csv")


@pytest.mark.parametrize("name", ["t.csv", "t.parquet"])
def test_a_file_replaced_between_passes(server, put, name):
    other = FILES[name].replace(b"5", b"6")
    check_replacement_is_noticed(f"{server.url}/ranges/{name}", lambda: server.files.update({name: other}))
    put(name, FILES[name])
    check_replacement_is_noticed(f"s3://lab/{name}", lambda: put(name, other))


def test_https_needs_a_trusted_certificate(server, contents, monkeypatch, tmp_path):
    authority, context = pytest.importorskip("trustme").CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    plain = server.get_request
    server.get_request = lambda: (context.wrap_socket((pair := plain())[0], server_side=True), pair[1])
    address = server.url.replace("http", "https") + "/ranges/t.parquet"
    with pytest.raises(LofError, match=r"not trusted.*SSL_CERT_FILE"):
        open_source(address)
    authority.cert_pem.write_to_path(tmp_path / "authority.pem")
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "authority.pem"))
    check_read(address, contents, True)


@pytest.mark.parametrize("name", FILES)
def test_an_object_in_s3(put, contents, name):
    put(name, FILES[name])
    check_read(f"s3://lab/{name}", contents, name != "t gz")


@pytest.mark.parametrize("key", ["run#1.csv", "why?.csv"])
def test_a_key_with_the_marks_of_a_query(put, contents, key):
    put(key, CSV)
    check_read(f"s3://lab/{key}", contents, True)


@pytest.mark.parametrize("address", ["s3://lab/runs/t.parquet", "s3://lab/runs/"])
@pytest.mark.parametrize("needed", [{"region": "eu-north-1"}, {"force_virtual_addressing": True}])
def test_a_store_says_how_to_address_a_bucket(server, contents, monkeypatch, tmp_path, address, needed):
    """No real client is made, since it would follow these answers to another host."""
    (tmp_path / "lab/runs").mkdir(parents=True)
    (tmp_path / "lab/runs/t.parquet").write_bytes(FILES["t.parquet"])
    made = []

    class Refusing:
        def open_input_file(self, _):
            raise OSError(
                f"AWS Error {'UNKNOWN (HTTP status 301)' if 'region' in needed else 'ACCESS_DENIED'}"
            )

        def get_file_info(self, asked):
            is_listing = isinstance(asked, fs.FileSelector)
            if "region" in needed and not is_listing:
                raise OSError("AWS Error UNKNOWN (HTTP status 301): the bucket is located in 'eu-north-1'.")
            if "region" not in needed and is_listing:
                raise OSError("AWS Error UNKNOWN (HTTP status 403): Please use virtual hosted style")
            self.open_input_file(asked)

    def fake(**arguments):
        made.append({name: arguments[name] for name in ("region", "force_virtual_addressing")})
        is_right = needed.items() <= arguments.items()
        return fs.SubTreeFileSystem(str(tmp_path), fs.LocalFileSystem()) if is_right else Refusing()

    monkeypatch.setattr(fs, "S3FileSystem", fake)
    monkeypatch.setattr(fs, "resolve_s3_region", pytest.fail)
    monkeypatch.setattr(s3, "_connected", cache(s3._connected.__wrapped__))
    monkeypatch.setenv("AWS_REGION", "us-west-2")
    check_read(address, contents, True)
    usual = {"region": "us-west-2", "force_virtual_addressing": False}
    assert made == [usual, usual | needed]


def test_a_worker_reads_from_the_store_that_the_caller_chose(server, put, monkeypatch):
    put("t.csv", CSV)
    with tiny_pieces(size=1000):
        stream = open_source("s3://lab/t.csv").stream(["x"])
    point_s3_at(monkeypatch, server.url)
    assert sum(stream.infer_schema(Executor()).lengths) == len(FRAME)
    assert not server.requests


def test_a_folder_in_s3(put, contents):
    for key, rows in {
        "year=9/a.parquet": FRAME[:120],
        "year=10/a": FRAME[120:],
        "_tmp/b.parquet": FRAME,
    }.items():
        put(f"runs/{key}", rows.to_parquet(index=False))
    put("runs/_SUCCESS", b"")
    check_read("s3://lab/runs", contents, True)
    assert contents(open_source("s3://lab/runs/").load(["year"])) == {"year": [9] * 120 + [10] * 80}
    put("runs/_delta_log/0.json", b"{}")
    for address in ("s3://lab/runs", "s3://lab/runs/year=9"):
        with pytest.raises(LofError, match="s3://lab/runs is a Delta table"):
            open_source(address)


@pytest.mark.parametrize(
    ("address", "message"),
    [
        ("s3://lab/none.csv", "no object or folder s3://lab/none.csv"),
        ("s3://none/t.csv", "no object or folder"),
        ("s3://", "no bucket"),
        ("s3://key:SEC/RET@lab/t.csv", "^s3://lab/t.csv was given with a user"),
    ],
)
def test_what_s3_does_not_have(put, address, message):
    with pytest.raises(LofError, match=message):
        open_source(address)


@pytest.mark.parametrize(
    ("bucket", "message"), [("403-bucket", "denied.*AWS_ACCESS_KEY_ID"), ("short", "cut off")]
)
def test_a_failing_store(server, monkeypatch, bucket, message):
    monkeypatch.setattr("lofcli.data.remote.s3._ATTEMPTS", 1)
    with pytest.raises(LofError, match=message):
        open_source(f"s3://{bucket}/t.csv")


def test_a_server_that_is_not_listening(monkeypatch):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{unused.getsockname()[1]}"
        point_s3_at(monkeypatch, url)
        monkeypatch.setattr("lofcli.data.remote.s3._ATTEMPTS", 1)
        for address in (f"{url}/t.csv", "s3://lab/t.csv"):
            with pytest.raises(LofError, match="connection failed"):
                open_source(address)


@pytest.mark.parametrize(
    ("given", "shown"),
    [
        ("https://me:p@ss@host:8/a@1/t.csv?key=a@b#c", "https://host:8/a@1/t.csv"),
        ("https://me:pa/s?s@host/t.csv", "https://host/t.csv"),
        ("https://host:8/a@1/t.csv", "https://host:8/a@1/t.csv"),
        ("s3://lab/why?/a=1/#2.csv?secret_key=a", "s3://lab/why?/a=1/#2.csv"),
        ("what?.csv", "what?.csv"),
    ],
)
def test_secrets_are_taken_out_of_an_address(given, shown):
    assert without_secrets(given) == shown


def test_a_check_reads_an_address_and_reports_it_without_secrets(server, tmp_path):
    address = f"{server.url}/ranges/t.csv"
    (tmp_path / "lofcli.toml").write_text(
        f'[[check]]\nname = "a"\ndata = "{address}{SIGNED}"\nnull = "y ~ x"'
    )
    (entry,) = run_suite(load_suite(tmp_path), Executor()).to_dict()["checks"]
    assert entry["data"] == address
    assert "SECRET" not in json.dumps(entry)


def test_no_output_holds_the_secrets_of_an_address(lofcli, folder, server):
    server.files["bent.csv"] = (folder / "detector.csv").read_bytes()
    address = f"{server.url.replace('//', '//ann:hunter2@')}/ranges/bent.csv?signature=hunter2"
    ran = lofcli("test --null 'signal ~ conc' --boot 39 --suggest --report page.html", address)
    page = (folder / "page.html").read_text(encoding="utf-8")
    assert (ran.status, "bent.csv" in ran.out, "bent.csv" in page) == (1, True, True)
    assert "hunter2" not in ran.out + ran.err + page
