"""Real S3 servers on loopback, and a tap that records or spoils the calls to them.

rclone checks signatures. moto enforces the least size of a part.
"""

import contextlib
import itertools
import os
import sys
import uuid
from unittest import mock
from urllib.parse import parse_qs, urlsplit
from xml.sax.saxutils import escape

import boto3
from botocore.config import Config

from . import net
from .client import Client, request_bytes
from .process import Process
from .tools import require

ACCESS_KEY = "test-access-key"
SECRET_KEY = "test-secret-key"
REGION = "us-east-1"
CREDENTIALS = {"AWS_ACCESS_KEY_ID": ACCESS_KEY, "AWS_SECRET_ACCESS_KEY": SECRET_KEY}


@contextlib.contextmanager
def isolated():
    """Whatever is made in this block knows nothing of the caller's cloud settings and proxies."""
    kept = {
        name: value
        for name, value in os.environ.items()
        if not name.upper().startswith(("AWS_", "AZURE_", "BOTO_", "MOTO_", "RCLONE_", "WEED_"))
        and not name.upper().endswith("_PROXY")
    }
    no_files = dict.fromkeys(["AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE"], os.devnull)
    with mock.patch.dict(os.environ, kept | no_files, clear=True):
        yield


def client_for(address):
    with isolated():
        return boto3.Session(ACCESS_KEY, SECRET_KEY, region_name=REGION).client(
            "s3",
            endpoint_url=f"http://{address}",
            config=Config(proxies={}, s3={"addressing_style": "path"}),
        )


def bucket_name():
    """Unlike any other, since the workers share their stores."""
    return f"bucket-{uuid.uuid4().hex[:12]}"


class S3Account:
    """What every store has: `kind`, `spelling`, `credentials`, `address` and `bucket()`."""

    spelling = "s3"
    credentials = CREDENTIALS

    def __init__(self, kind, address):
        self.kind = kind
        self.address = address
        self.client = client_for(address)

    def bucket(self):
        return Bucket(self, bucket_name())


class S3Server(Process, S3Account):
    def __init__(self, servers, kind, address, command, directory, env=None):
        S3Account.__init__(self, kind, address)
        with isolated():
            Process.__init__(self, command, directory, CREDENTIALS | (env or {}))
        servers.callback(self.kill)
        self.start()

    def is_ready(self):
        return net.accepts(self.address)


class Store(S3Server):
    def __init__(self, servers, kind):
        address = servers.address()
        directory = servers.directory()
        (directory / "data").mkdir()
        if kind == "rclone":
            command = [require("rclone"), "serve", "s3", "data", "--addr", address]
            command += ["--auth-key", f"{ACCESS_KEY},{SECRET_KEY}", "--config", os.devnull]
            command += ["--cache-dir", "cache"]
        else:
            host, port = address.split(":")
            command = [sys.executable, "-m", "moto.server", "--host", host, "--port", port]
        super().__init__(servers, kind, address, command, directory)


class Bucket:
    """A new, empty bucket."""

    def __init__(self, store, name):
        self.store = store
        self.name = name
        store.client.create_bucket(Bucket=name)

    def table(self, endpoint=None):
        """The gateway's settings. `endpoint` is the address of something before the store."""
        return s3_table(self.name, endpoint or self.store.address)

    def objects(self):
        listing = self.store.client.list_objects_v2(Bucket=self.name)
        return [entry["Key"] for entry in listing.get("Contents", [])]

    def open_uploads(self):
        try:
            listing = self.store.client.list_multipart_uploads(Bucket=self.name)
        except self.store.client.exceptions.NoSuchUpload:  # rclone, before a bucket's first
            return []
        return [entry["Key"] for entry in listing.get("Uploads", [])]

    def read(self, key):
        return self.store.client.get_object(Bucket=self.name, Key=key)["Body"].read()


def operation(request):
    """The name of a call, as in the gateway's metrics."""
    query = parse_qs(urlsplit(request.target).query, keep_blank_values=True)
    if "comp" in query:  # Azure
        names = {"block": "part", "blocklist": "complete", "batch": "delete"}
        return names.get(query["comp"][0], "get")
    if "uploadId" in query:
        return {"PUT": "part", "POST": "complete", "DELETE": "abort"}[request.method]
    if request.method == "POST":
        return "create" if "uploads" in query else "delete"
    return request.method.lower()


class Tap:
    """Passes calls on to `store`, unless `intercept(peer, request)` returns true."""

    def __init__(self, servers, store):
        self.intercept = lambda peer, request: False
        self._store = store
        self._upstream = servers.upstream(self._pass_on)
        self.address = self._upstream.address

    def calls(self, *operations):
        requests = list(self._upstream.requests)
        return [each for each in requests if not operations or operation(each) in operations]

    def sizes(self, name):
        return [int(call.headers["content-length"]) for call in self.calls(name)]

    def reset(self):
        self._upstream.requests.clear()
        self.intercept = lambda peer, request: False

    def forward(self, peer, request):
        """Make the call to the store, and return its answer without passing it on."""
        body = peer.read_body(request.headers) if request.body is None else request.body
        with Client(self._store.address) as client:
            client.send(request_bytes(request.method, request.target, request.headers.pairs))
            client.send(body)
            return client.response_head() if request.method == "HEAD" else client.response()

    def _pass_on(self, peer, request):
        if self.intercept(peer, request):
            return
        response = self.forward(peer, request)
        if request.method == "HEAD":
            peer.send_head(response.status, unframed(response, keep="content-length"))
        else:
            peer.respond(response.status, unframed(response), response.body)


def unframed(response, *, keep=None):
    framing = {"connection", "content-length", "transfer-encoding"} - {keep}
    return [pair for pair in response.headers.pairs if pair[0] not in framing]


def error(status, code):
    """An answer for `answering`. As S3 does, the error quotes the call."""

    def answer(peer, request):
        if request.body is None:
            peer.read_body(request.headers)
        quoted = escape(f"{request.target} {request.headers}")
        body = f"<Error><Code>{code}</Code><CanonicalRequest>{quoted}</CanonicalRequest></Error>"
        peer.respond(status, body=body.encode())

    return answer


def answering(name, answers):
    """For `Tap.intercept`: each of `answers` takes the store's place for one call of `name`."""
    answers = iter(answers)

    def intercept(peer, request):
        answer = next(answers, None) if operation(request) == name else None
        if answer:
            answer(peer, request)
        return bool(answer)

    return intercept


def failing(status, code, name, *, times=sys.maxsize):
    """For `Tap.intercept`: fails calls of one operation."""
    return answering(name, itertools.repeat(error(status, code), times))


def s3_table(bucket, endpoint):
    return f'[spool.s3]\nbucket = "{bucket}"\nendpoint = "http://{endpoint}"\nregion = "{REGION}"\n'


def s3_gateway(servers, upstream, endpoint, bucket, config, *, s3="", env=None, **options):
    """A gateway that has a spool of its own, and spools to `bucket` at the address `endpoint`."""
    config = f"{config}\n{s3_table(bucket, endpoint)}{s3}"
    return _gateway(servers, upstream, config, CREDENTIALS | (env or {}), options)


def bucket_gateway(servers, upstream, bucket, config, *, via=None, table="", env=None, **options):
    """The same for any store's `bucket()`. `via` is an address, and `table` has more settings."""
    config = f"{config}\n{bucket.table(via)}{table}"
    return _gateway(servers, upstream, config, bucket.store.credentials | (env or {}), options)


def _gateway(servers, upstream, config, env, options):
    options.setdefault("spool", servers.directory() / "spool")
    with isolated():
        return servers.gateway(upstream, config, env=env, **options)
