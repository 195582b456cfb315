"""The uploads that most apps get, against nginx in front of plain FastAPI."""

import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from statistics import mean

from .. import curl, keepers, servers
from ..errors import require
from ..keepers import Keeper
from ..lab import Lab
from ..payload import Payload, Span, form_of_files
from ..results import MILLISECONDS, Result, Row, Series
from ..rounds import alternate
from ..scale import KIB, MIB
from .uploads import OURS

NGINX = "nginx"
DEFAULT_THRESHOLD = 256 * KIB


@dataclass(frozen=True)
class Work:
    title: str
    endpoint: str
    size: int
    files: int = 1
    # The share of a round's uploads that this work gets, so that all rounds take a like time.
    share: float = 1


WORKS = (
    Work("One file of 10 KiB, kept", "save", 10 * KIB),
    Work("One file of 300 KiB, kept", "save", 300 * KIB, share=0.5),
    Work("One file of 300 KiB, read", "read", 300 * KIB, share=0.5),
    Work("One file of 4 MiB, kept", "save", 4 * MIB, share=0.1),
    Work("50 files of 100 kB, read", "read", 100_000, files=50, share=0.05),
    Work("1,000 files of 3 kB, read", "read", 3_000, files=1000, share=0.01),
)


def against_nginx(lab: Lab) -> Iterator[Result]:
    """Small files and forms with many files, against nginx with request buffering."""
    # nginx's app has no middleware, so that the middleware's cost counts against the gateway.
    plain = keepers.app_alone(lab, "plain")
    nginx = servers.nginx(lab, "nginx-proxy.conf", upstream=plain.app.address)
    sides = {OURS: keepers.spoolgate(lab), NGINX: Keeper(nginx, plain.app, plain.storage)}
    for work in WORKS:
        payload = form_of_files(lab, work.files, work.size)
        count = max(2, round(lab.scale.small_uploads * work.share))
        runs = {name: partial(_measure, side, work, payload, count) for name, side in sides.items()}
        ours, theirs = (Series(*each) for each in alternate(runs, 2 * lab.scale.rounds - 1).items())
        yield Row(work.title, MILLISECONDS, ours, theirs, as_speed=True, listed=True, charted=True)


def _measure(side: Keeper, work: Work, payload: Payload, count: int, warming_up: bool) -> float:
    """The mean time of `count` uploads on one connection."""
    saved = side.storage / "saved"
    saved.mkdir()
    url = f"{side.front.url}/{work.endpoint}{'?check=true' if warming_up else ''}"
    replies = curl.post(url, payload, count)

    expected: dict[str, object] = {"size": work.files * work.size}
    if warming_up:
        is_spooled = side.takes_references and payload.body.size >= DEFAULT_THRESHOLD
        expected |= {"hashes": [payload.file.sha256], "by_reference": is_spooled}
    require(all(reply.answer == expected for reply in replies), f"{url} said {replies[0].answer}")
    kept = [Span(path, 0, path.stat().st_size) for path in saved.iterdir()]
    sizes = [work.size] * count if work.endpoint == "save" else []
    require([file.size for file in kept] == sizes, f"{url} did not keep each file whole")
    if warming_up:
        require(all(it.sha256 == payload.file.sha256 for it in kept), f"{url} kept other bytes")
    shutil.rmtree(saved)
    return mean(reply.seconds for reply in replies)
