"""SeaweedFS on tmpfs: a store that honours conditional writes, which rclone does not."""

import hashlib
import json
import secrets
import urllib.request
from http.client import HTTPResponse

from . import servers
from .errors import require
from .lab import Lab
from .machine import program
from .payload import Span
from .process import HOST, Server, free_port
from .scale import MIB
from .store import BUCKET, KEYS

NO_PROXY = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class Seaweed:
    """The gateway signs its calls, and the benchmark's own are anonymous."""

    def __init__(self, lab: Lab) -> None:
        self._lab = lab
        port, folder = free_port(), lab.folder()
        keys = {"accessKey": KEYS["AWS_ACCESS_KEY_ID"], "secretKey": KEYS["AWS_SECRET_ACCESS_KEY"]}
        users: list[dict[str, object]] = [
            {"name": "gateway", "credentials": [keys]},
            {"name": "anonymous"},
        ]
        identities = [{**user, "actions": ["Admin"]} for user in users]
        (folder / "s3.json").write_text(json.dumps({"identities": identities}))
        flags: dict[str, object] = {
            "dir": folder,
            "ip": HOST,
            "ip.bind": HOST,
            "master.telemetry": "false",
            "master.peers": "none",
            "master.volumeSizeLimitMB": 4096,
            "volume.max": 100,
            "volume.preStopSeconds": 0,
            "s3": "true",
            "s3.config": "s3.json",
            "s3.port.iceberg": 0,
        }
        for service in ("master", "volume", "filer", "s3"):
            flags[f"{service}.port"] = port if service == "s3" else free_port()
            flags[f"{service}.port.grpc"] = free_port()
        command = [program("weed"), "server", *(f"-{key}={value}" for key, value in flags.items())]
        self._url = lab.start(command, port, folder).url
        self._make_bucket()

    def gateway(self) -> Server:
        """A new gateway and its app, which share only the secret."""
        lab, shared = self._lab, {"SPOOLGATE_SECRET": secrets.token_hex()}
        app = servers.fastapi(lab, "referred", lab.folder(), shared)
        config = servers.config("spoolgate-s3.toml", bucket=BUCKET, endpoint=self._url)
        config += 'resumable = true\nresume_in = "store"\n'
        return servers.gateway(lab, app, config, env=shared | KEYS)

    def check_and_empty(self, key: str, sent: Span, *, check_hash: bool) -> None:
        with self._call("GET" if check_hash else "HEAD", key) as found:
            size, digest = int(found.headers["content-length"]), hashlib.sha256()
            while block := found.read(MIB):
                digest.update(block)
        require(size == sent.size, f"the store kept {size} bytes of {sent.size}")
        if check_hash:
            require(digest.hexdigest() == sent.sha256, "the store kept other bytes than were sent")
        # Only a bucket's removal gives its room back at once.
        self._call("DELETE").close()
        self._make_bucket()

    def _make_bucket(self) -> None:
        self._call("PUT").close()
        # The first write makes the bucket's volumes.
        self._call("PUT", "first", bytes(MIB)).close()

    def _call(self, method: str, key: str = "", body: bytes | None = None) -> HTTPResponse:
        url = f"{self._url}/{BUCKET}/{key}".rstrip("/")
        response: HTTPResponse = NO_PROXY.open(urllib.request.Request(url, body, method=method))
        return response
