"""SeaweedFS on loopback: an S3 server that checks signatures and honours conditional writes."""

import json
from pathlib import Path

from .stores import ACCESS_KEY, SECRET_KEY, S3Server
from .tools import require

# Each bucket would otherwise begin with seven volumes.
ONE_VOLUME = {"WEED_MASTER_VOLUME_GROWTH_COPY_1": "1"}


class Seaweed(S3Server):
    def __init__(self, servers):
        directory = servers.directory()
        keys = {"accessKey": ACCESS_KEY, "secretKey": SECRET_KEY}
        user = {"name": "tests", "credentials": [keys], "actions": ["Admin"]}
        (directory / "s3.json").write_text(json.dumps({"identities": [user]}))
        address = servers.address()
        flags = {
            "dir": directory,
            "ip": "127.0.0.1",
            "ip.bind": "127.0.0.1",
            "master.telemetry": "false",
            "master.peers": "none",
            "master.volumeSizeLimitMB": 4096,
            "volume.max": 1000,
            "volume.minFreeSpace": "64MiB",
            "volume.preStopSeconds": 0,
            "filer.localSocket": directory / "filer.sock",
            "s3": "true",
            "s3.config": "s3.json",
            "s3.localSocket": directory / "s3.sock",
            "s3.port.iceberg": 0,
        }
        for service in ("master", "volume", "filer", "s3"):
            flags[f"{service}.port"] = _port(address if service == "s3" else servers.address())
            flags[f"{service}.port.grpc"] = port = _port(servers.address())
            # No flag moves this socket.
            socket = Path(f"/tmp/seaweedfs-{service}-grpc-{port}.sock")
            servers.callback(socket.unlink, missing_ok=True)
        command = [require("weed"), "server", *(f"-{key}={value}" for key, value in flags.items())]
        super().__init__(servers, "seaweed", address, command, directory, ONE_VOLUME)
        # Its second write stalls for longer than a starting gateway waits.
        bucket = self.bucket()
        for key in ("first", "second"):
            self.client.put_object(Bucket=bucket.name, Key=key, Body=b"bytes")


def _port(address):
    return address.rsplit(":", 1)[1]
