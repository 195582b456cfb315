"""The ways to have an upload kept as a file, and the measurement of one such upload."""

import uuid
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import trustme

from . import client, curl, servers
from .errors import require
from .lab import Lab
from .machine import need_room, warm_memory
from .payload import Payload, Span
from .process import HOST, Server, free_port, wait_until


@dataclass(frozen=True)
class Upload:
    seconds: float
    front_cpu: float
    app_cpu: float


@dataclass(frozen=True)
class Tls:
    address: str
    authority: Path
    cert: Path
    key: Path


@dataclass(frozen=True)
class Keeper:
    """`front` takes the client's connection, and `app` leaves the file in `storage`."""

    front: Server
    app: Server
    storage: Path
    tls: Tls | None = None
    keeps_framing: bool = False
    reports_hash: bool = False
    takes_references: bool = False
    by_sendfile: bool = False

    def upload(self, payload: Payload, *, check_hash: bool, pace: int = 0) -> float:
        """Upload, check and remove one file, and return the seconds that the upload took."""
        kept = self.storage / uuid.uuid4().hex
        url = f"https://{self.tls.address}" if self.tls else self.front.url
        authority = self.tls.authority if self.tls else None
        if self.by_sendfile:
            reply = client.post_by_sendfile(self.front, f"/keep/{kept.name}", payload)
        else:
            [reply] = curl.post(f"{url}/keep/{kept.name}", payload, authority=authority, pace=pace)

        sent = payload.body if self.keeps_framing else payload.file
        require(kept.exists(), f"{url} kept no file")
        found = Span(kept, 0, kept.stat().st_size)
        require(found.size == sent.size, f"{url} kept {found.size} bytes of {sent.size}")
        if check_hash:
            require(found.sha256 == sent.sha256, f"{url} kept other bytes than were sent")
        if self.reports_hash:
            require(reply.answer["sha256"] == sent.sha256, f"{url} reported a wrong hash")
        # The last name to go frees the pages. Let that be ours, so that no side is charged for it.
        wait_until(lambda: kept.stat().st_nlink == 1, "the spool to let go of the file")
        kept.unlink()
        return reply.seconds

    def side(self, payload: Payload) -> Callable[[bool], Upload]:
        # Plain FastAPI holds two copies at once.
        footprint = payload.body.size * (2 if self.front is self.app else 1)
        need_room(self.storage, footprint)

        def measure(warming_up: bool) -> Upload:
            if not warming_up:
                warm_memory(footprint)
            front, app = self.front.cpu_seconds(), self.app.cpu_seconds()
            seconds = self.upload(payload, check_hash=warming_up)
            return Upload(seconds, self.front.cpu_seconds() - front, self.app.cpu_seconds() - app)

        return measure


def spoolgate(
    lab: Lab,
    *,
    under: Path | None = None,
    tls: bool = False,
    sha256: bool = False,
    threads: int | None = None,
) -> Keeper:
    storage = lab.folder(under)
    app = servers.fastapi(lab, "spooled", storage)
    routes = servers.config("spoolgate-spool.toml", checksum="sha256" if sha256 else "off")
    secure = _issue_certificate(lab) if tls else None
    if secure:
        routes += servers.config("spoolgate-tls.toml", **vars(secure))
    front = servers.gateway(lab, app, routes, spool=storage / "spool", threads=threads)
    return Keeper(front, app, storage, secure, reports_hash=sha256, takes_references=True)


def nginx(lab: Lab, *, under: Path | None = None, tls: bool = False) -> Keeper:
    storage = lab.folder(under)
    app = servers.fastapi(lab, "renaming", storage)
    secure = _issue_certificate(lab) if tls else None
    front = servers.nginx(
        lab,
        "nginx-body-file.conf",
        upstream=app.address,
        bodies=storage / "bodies",
        tls=servers.config("nginx-tls.conf", **vars(secure)) if secure else "",
    )
    return Keeper(front, app, storage, secure, keeps_framing=True)


def app_alone(lab: Lab, factory: str, *, under: Path | None = None) -> Keeper:
    storage = lab.folder(under)
    app = servers.fastapi(lab, factory, storage)
    return Keeper(app, app, storage)


def wsgi(lab: Lab, framework: str, *, spooled: bool) -> Keeper:
    storage = lab.folder()
    app = servers.wsgi(lab, framework, storage, spooled=spooled)
    if not spooled:
        return Keeper(app, app, storage)
    routes = servers.config("spoolgate-spool.toml", checksum="off")
    front = servers.gateway(lab, app, routes, spool=storage / "spool")
    return Keeper(front, app, storage, takes_references=True)


def _issue_certificate(lab: Lab) -> Tls:
    folder = lab.folder()
    tls = Tls(f"{HOST}:{free_port()}", folder / "ca.pem", folder / "cert.pem", folder / "key.pem")
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tls.authority)
    leaf = authority.issue_cert(HOST)
    leaf.cert_chain_pems[0].write_to_path(tls.cert)
    leaf.private_key_pem.write_to_path(tls.key)
    return tls
