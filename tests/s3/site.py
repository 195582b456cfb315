"""A gateway, an app and a bucket that share only the secret."""

import contextlib
import functools

from harness import FORM_HEADERS, MIB, file, form, request_bytes, wait_until
from harness.samples import payload
from harness.stores import Tap, bucket_gateway, isolated

PART = 8 * MIB
SECRET = {"SPOOLGATE_SECRET": "the-fleet's-secret"}
ERRORS = "spoolgate_store_errors_total"
HANDOFFS = "spoolgate_handoffs_total"
UNAVAILABLE = (503, "store_unavailable")
BRIEF_RETRIES = 'retry_for = "300ms"'

content_of = functools.lru_cache(maxsize=4)(payload)


def route(name, settings="", store="s3"):
    """The route `/<name>/…`, which sends even a tiny body to the store."""
    size = "" if "max_body" in settings else 'max_body = "128MiB"'
    head = f'[[route]]\nname = "{name}"\npath = "/{name}/{{rest:path}}"\nmode = "spool"'
    return f'{head}\nstore = "{store}"\nspool_threshold = 1\n{size}\n{settings}\n'


def start_app(servers, *, middleware=True, env=SECRET):
    """With no spool folder and no credentials."""
    with isolated():
        settings = {"SPOOLGATE_SPOOL_DIR": "", "TMPDIR": str(servers.directory())} | env
        return servers.app("apps.s3", middleware=middleware, env=settings)


def one_file(content):
    return form(file("file", "a.bin", content))


def upload(gateway, target, content, **options):
    return gateway.request("POST", target, FORM_HEADERS, one_file(content), **options)


def begin(gateway, target, body, sent):
    """A connection that has declared all of a form, and sent its first `sent` bytes."""
    client = gateway.connect()
    head = request_bytes("POST", target, FORM_HEADERS | {"Content-Length": len(body)})
    client.send(head + body[:sent])
    return client


def runs(app):
    return app.request("GET", "/runs").json()


class Site:
    """The gateway and the app reach the store through `tap`, unless `direct`."""

    def __init__(self, servers, store, app, config="", *, direct=False, s3="", env=None, **options):
        self.app = app
        self.bucket = store.bucket()
        self.tap = Tap(servers, store)
        self.gateway = bucket_gateway(
            servers,
            app.address,
            self.bucket,
            config or route("s3"),
            via=None if direct else self.tap.address,
            table=s3,
            env=SECRET | (env or {}),
            **options,
        )

    def upload(self, target, content, **options):
        return upload(self.gateway, target, content, **options)

    @contextlib.contextmanager
    def leaving_nothing(self):
        """The block's requests must not reach the app, nor leave anything anywhere."""
        objects, before = self.bucket.objects(), runs(self.app)
        yield
        wait_until(lambda: not self.bucket.open_uploads(), "the multipart upload to be aborted")
        wait_until(lambda: self.bucket.objects() == objects, "the objects to be deleted")
        self.gateway.wait_for_metric("spoolgate_spool_bytes", 0)
        assert runs(self.app) == before
