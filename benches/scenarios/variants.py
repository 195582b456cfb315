"""The large upload again, with one thing changed."""

from collections.abc import Iterator
from dataclasses import replace

from .. import keepers
from ..errors import NoRoomError
from ..lab import Lab
from ..machine import file_system
from ..payload import BOUNDARY, random_form, repeating_form
from ..results import SECONDS, Result, Row, Series
from ..rounds import alternate
from .uploads import NGINX, OURS, PLAIN, race, times, title

NEAR_BOUNDARIES = {
    "Last byte wrong": f"\r\n--{BOUNDARY[:-1]}x".encode(),
    "One byte too long": f"\r\n--{BOUNDARY}x".encode(),
    "Boundaries on one line": f"x--{BOUNDARY}".encode(),
}


def disk(lab: Lab) -> Iterator[Result]:
    """A large upload kept on a real disk, against nginx and plain FastAPI."""
    kind = file_system(lab.disk)
    if kind == "tmpfs":
        raise NoRoomError(f"{lab.disk} is not on a disk; name another folder with `--disk`")
    sides = {
        OURS: keepers.spoolgate(lab, under=lab.disk),
        NGINX: keepers.nginx(lab, under=lab.disk),
        PLAIN: keepers.app_alone(lab, "plain", under=lab.disk),
    }
    # These rounds are the slowest of all.
    samples = race(replace(lab, scale=replace(lab.scale, rounds=min(lab.scale.rounds, 3))), sides)
    for peer in (NGINX, PLAIN):
        ours, theirs = times(samples, OURS, peer)
        yield Row(f"{title(lab)} on disk ({kind})", SECONDS, ours, theirs, as_speed=True)


def tls(lab: Lab) -> Iterator[Result]:
    """A large upload over TLS with HTTP/2, against nginx and against plain HTTP/1.1."""
    clear = "Spoolgate, plain HTTP/1.1"
    sides = {
        OURS: keepers.spoolgate(lab, tls=True),
        NGINX: keepers.nginx(lab, tls=True),
        clear: keepers.spoolgate(lab),
    }
    samples = race(lab, sides)
    for other in (NGINX, clear):
        ours, theirs = times(samples, OURS, other)
        work = f"{title(lab)} over TLS with HTTP/2"
        yield Row(work, SECONDS, ours, theirs, as_speed=True, listed=other == NGINX)


def sha256(lab: Lab) -> Iterator[Result]:
    """A large upload with a checksum, against one without."""
    sides = {"With sha256": keepers.spoolgate(lab, sha256=True), "Without": keepers.spoolgate(lab)}
    hashed, unhashed = times(race(lab, sides), *sides)
    yield Row(f"{title(lab)} with a checksum", SECONDS, hashed, unhashed)


def near_boundaries(lab: Lab) -> Iterator[Result]:
    """A large upload made of lines that are almost delimiters, against random content."""
    size, baseline = lab.scale.upload, "Random content"
    payloads = {name: repeating_form(lab, size, line) for name, line in NEAR_BOUNDARIES.items()}
    payloads[baseline] = random_form(lab, size)
    gateway = keepers.spoolgate(lab)
    sides = {name: gateway.side(payload) for name, payload in payloads.items()}
    samples = alternate(sides, lab.scale.rounds)

    work = f"{title(lab)} of near-boundaries"
    for name in NEAR_BOUNDARIES:
        near, random = times(samples, name, baseline)
        yield Row(work, SECONDS, near, random)
    # Scanning overlaps writing, so the time alone could hide a slow scanner.
    cpu = {name: Series(name, [each.front_cpu for each in samples[name]]) for name in samples}
    for name in NEAR_BOUNDARIES:
        yield Row(f"{work}: the gateway's CPU", SECONDS, cpu[name], cpu[baseline])
