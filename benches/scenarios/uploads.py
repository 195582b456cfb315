"""One large multipart upload, kept by an endpoint."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from .. import keepers
from ..keepers import Keeper, Upload
from ..lab import Lab
from ..machine import file_system
from ..payload import random_form
from ..results import MILLISECONDS, SECONDS, Result, Row, Series
from ..rounds import alternate
from ..scale import size_name

Samples = Mapping[str, list[Upload]]

OURS = "Spoolgate"
NGINX = "nginx, raw body to a file"
PLAIN = "Plain FastAPI"
STREAMING = "streaming-form-data"


def race(lab: Lab, sides: Mapping[str, Keeper]) -> Samples:
    """Send the same random upload to each side."""
    payload = random_form(lab, lab.scale.upload)
    return alternate({name: each.side(payload) for name, each in sides.items()}, lab.scale.rounds)


def times(samples: Samples, *sides: str) -> list[Series]:
    return [Series(side, [upload.seconds for upload in samples[side]]) for side in sides]


def title(lab: Lab) -> str:
    return f"{size_name(lab.scale.upload)} upload"


def against_fast_peers(lab: Lab) -> Iterator[Result]:
    """A large upload, against nginx writing the body to a file and streaming-form-data."""
    sides = {
        OURS: keepers.spoolgate(lab),
        NGINX: keepers.nginx(lab),
        STREAMING: keepers.app_alone(lab, "streaming"),
    }
    samples = race(lab, sides)
    for peer in (NGINX, STREAMING):
        ours, theirs = times(samples, OURS, peer)
        yield Row(title(lab), SECONDS, ours, theirs, as_speed=True, listed=True, charted=True)


def by_sendfile(lab: Lab) -> Iterator[Result]:
    """A large upload from a sendfile client, on tmpfs and on disk, against nginx."""
    for folder in (lab.tmpfs, lab.disk):
        sides = {
            OURS: keepers.spoolgate(lab, under=folder),
            NGINX: keepers.nginx(lab, under=folder),
        }
        sides = {name: replace(keeper, by_sendfile=True) for name, keeper in sides.items()}
        ours, theirs = times(race(lab, sides), OURS, NGINX)
        work = f"{title(lab)} by sendfile, on {file_system(folder)}"
        yield Row(work, SECONDS, ours, theirs, as_speed=True, listed=True)


def against_plain_fastapi(lab: Lab) -> Iterator[Result]:
    """A large upload and the app's CPU for it, against FastAPI with copyfileobj."""
    samples = race(lab, {OURS: keepers.spoolgate(lab), PLAIN: keepers.app_alone(lab, "plain")})
    ours, theirs = times(samples, OURS, PLAIN)
    work = title(lab)
    yield Row(work, SECONDS, ours, theirs, as_speed=True, listed=True, charted=True)
    yield app_cpu(work, samples)


def against_plain_django(lab: Lab) -> Iterator[Result]:
    """A large upload and the app's CPU for it, against Django alone under gunicorn."""
    return against_wsgi_alone(lab, "Django")


def against_plain_flask(lab: Lab) -> Iterator[Result]:
    """A large upload and the app's CPU for it, against Flask alone under gunicorn."""
    return against_wsgi_alone(lab, "Flask")


def against_wsgi_alone(lab: Lab, framework: str) -> Iterator[Result]:
    sides = {
        OURS: keepers.wsgi(lab, framework.lower(), spooled=True),
        f"Plain {framework}": keepers.wsgi(lab, framework.lower(), spooled=False),
    }
    samples = race(lab, sides)
    ours, theirs = times(samples, *sides)
    work = f"{title(lab)} to {framework}"
    yield Row(work, SECONDS, ours, theirs, as_speed=True, listed=True)
    yield app_cpu(work, samples)


def app_cpu(work: str, samples: Samples) -> Row:
    ours, theirs = (Series(side, [each.app_cpu for each in samples[side]]) for side in samples)
    return Row(f"{work}: the app's CPU", MILLISECONDS, ours, theirs, listed=True)


def control(lab: Lab) -> Iterator[Result]:
    """A large upload to nginx, against a second nginx."""
    samples = race(lab, {"nginx": keepers.nginx(lab), "A second nginx": keepers.nginx(lab)})
    first, second = times(samples, *samples)
    yield Row(f"Control: {title(lab)}", SECONDS, first, second)
