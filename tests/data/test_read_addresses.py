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
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

import pandas as pd
import pytest
from streamed import compare, tiny_pieces

from lofcli.data.address import without_secrets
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


class Handler(BaseHTTPRequestHandler):
    """Serves `server.files`. The first folder of a path says how badly."""

    def do_HEAD(self):
        self.answer(200, b"", {"Content-Length": len(CSV), "ETag": "1"})

    def do_GET(self):
        _, manner, name = urlsplit(self.path).path.replace("%20", " ").split("/")
        body, status = self.server.files.get(name), 200
        self.server.requests += 1
        if manner.isdigit() or manner == "403-bucket" or body is None:
            return self.answer(404 if body is None else int(manner[:3]), b"")
        if manner == "moved":
            return self.answer(302, b"", {"Location": f"/ranges/{name}"})
        if (
            manner == "login"
            and self.headers["Authorization"] != f"Basic {base64.b64encode(b'me:SECRET/').decode()}"
        ):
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
        if manner in ("cut", "unsized"):
            return self.answer(
                200,
                half if manner == "cut" else body,
                {"Content-Length": len(body) if manner == "cut" else None},
            )
        headers = {"ETag": None if manner == "unmarked" else zlib.crc32(body)}
        if manner != "whole" and (asked := re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers["Range"] or "")):
            start, size = 0 if manner == "misplaced" else int(asked[1]), len(body)
            body, status = body[start : min(int(asked[2]) + 1, start + 999)], 206
            headers |= {
                "Content-Range": f"bytes {start}-{start + len(body) - 1}/{size}",
                "Content-Length": len(body),
            }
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


@pytest.fixture(autouse=True)
def _only_this_machine(monkeypatch):
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name, value in {
        "AWS_ACCESS_KEY_ID": "testing",
        "AWS_SECRET_ACCESS_KEY": "testing",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_ENDPOINT_URL": "http://127.0.0.1:0",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "no_proxy": "127.0.0.1",
    }.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr("lofcli.data.remote.web._PAUSES", [0])


@pytest.fixture
def server(monkeypatch):
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.files, server.requests, server.url = dict(FILES), 0, f"http://127.0.0.1:{server.server_port}"
        monkeypatch.setenv("AWS_ENDPOINT_URL", server.url)
        threading.Thread(target=server.serve_forever, args=[0.005], daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture(scope="module")
def moto_url():
    moto = pytest.importorskip("moto.server").ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    moto.start()
    yield f"http://127.0.0.1:{moto.get_host_and_port()[1]}"
    moto.stop()


@pytest.fixture
def put(moto_url, monkeypatch):
    import boto3

    monkeypatch.setenv("AWS_ENDPOINT_URL", moto_url)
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
    survey, before = stream.surveyed(Executor()), stream.fingerprint()
    replace()
    assert stream.fingerprint() not in (before, None)
    with pytest.raises(LofError, match="changed while"):
        list(survey.read(1))


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("manner", ["ranges", "moved", "flaky", "whole", "unmarked"])
def test_a_file_on_the_web(server, contents, name, manner):
    streams = manner not in ("whole", "unmarked") and name != "t gz"
    check_read(f"{server.url}/{manner}/{name}{SIGNED}", contents, streams)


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
        monkeypatch.setattr("lofcli.data.files.PATIENCE_SECONDS", 0.05)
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


def test_a_worker_reads_from_the_store_that_the_caller_chose(server, put, monkeypatch):
    put("t.csv", CSV)
    with tiny_pieces(size=1000):
        stream = open_source("s3://lab/t.csv").stream(["x"])
    monkeypatch.setenv("AWS_ENDPOINT_URL", server.url)
    assert sum(stream.surveyed(Executor()).lengths) == len(FRAME)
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
        monkeypatch.setenv("AWS_ENDPOINT_URL", url)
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
