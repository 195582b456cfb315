"""Gateways that keep their resumable uploads in one bucket, and share nothing else."""

import json
import shutil

from harness import MIB, wait_until
from harness.stores import Tap, bucket_gateway, isolated
from resumable.tus import Route, config

PART = 8 * MIB
SECRET = {"SPOOLGATE_SECRET": "the-fleet's-secret"}
# So that the sweep has work within a test.
BRIEF_RETENTION = 'retain = "1s"'


def start_app(servers, *, middleware=True):
    """With no spool folder and no credentials."""
    with isolated():
        env = {"SPOOLGATE_SPOOL_DIR": "", "TMPDIR": str(servers.directory())} | SECRET
        return servers.app("apps.resumable", middleware=middleware, env=env)


def route_config(store, settings="", top=""):
    size = "" if "max_body" in settings else 'max_body = "64MiB"'
    return config(f'store = "{store.spelling}"\nresume_in = "store"\n{size}\n{settings}', top)


class Fleet:
    """`route` is at the first gateway. With `tapped`, all of them call the store through `tap`."""

    def __init__(self, servers, store, app, settings="", *, size=2, tapped=False, top="", table=""):
        self.bucket = store.bucket()
        self.tap = Tap(servers, store) if tapped else None
        options = {"via": self.tap and self.tap.address, "table": table, "env": SECRET}
        text = route_config(store, settings, top)
        self.gateways = [
            bucket_gateway(servers, app.address, self.bucket, text, **options) for _ in range(size)
        ]
        self.route = Route(self.gateways[0], app)

    def state(self, upload):
        return json.loads(self.bucket.read(f"uploads/{upload.id}/state.json"))

    def wait_for_empty_bucket(self):
        wait_until(lambda: not self.bucket.objects(), "the bucket to empty")
        assert self.bucket.open_uploads() == []


def replace(gateway):
    """As a new pod takes the place of one that died."""
    gateway.kill()
    shutil.rmtree(gateway.spool)
    gateway.start()
