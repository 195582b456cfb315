"""What large uploads do to the app's other requests."""

import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from statistics import mean

from .. import keepers, wrk
from ..keepers import Keeper
from ..lab import Lab
from ..machine import need_room, warm_memory
from ..payload import Payload, random_form
from ..results import MILLISECONDS, SECONDS, Result, Row, Series
from ..rounds import alternate
from ..scale import MIB, size_name
from .uploads import NGINX, OURS, PLAIN

UPLOADERS = 4
# Near the most that plain FastAPI can take, so that the sides do much the same work.
PACE = 50 * MIB


@dataclass(frozen=True)
class Sample:
    p99_seconds: float
    upload_seconds: float


def measure(lab: Lab, keeper: Keeper, payload: Payload, pace: int, warming_up: bool) -> Sample:
    footprint = 2 * UPLOADERS * payload.body.size
    need_room(lab.tmpfs, footprint)
    warm_memory(footprint)
    done = threading.Event()

    def keep_uploading() -> list[float]:
        times = []
        while not done.is_set():
            times.append(keeper.upload(payload, check_hash=warming_up, pace=pace))
        return times

    with ThreadPoolExecutor(UPLOADERS) as pool:
        try:
            uploaders = [pool.submit(keep_uploading) for _ in range(UPLOADERS)]
            url = f"{keeper.front.url}/ping"
            load = wrk.load(url, connections=4, seconds=lab.scale.latency_seconds)
        finally:
            done.set()
    return Sample(load.p99_seconds, mean(time for each in uploaders for time in each.result()))


def beside_uploads(lab: Lab) -> Iterator[Result]:
    """Small requests' p99 while four large uploads run, against plain FastAPI and nginx."""
    payload = random_form(lab, lab.scale.background_upload)
    sides = {
        OURS: keepers.spoolgate(lab),
        PLAIN: keepers.app_alone(lab, "plain"),
        NGINX: keepers.nginx(lab),
    }
    for pace, speed in ((0, "full speed"), (PACE, f"{size_name(PACE)}/s")):
        runs = {name: partial(measure, lab, each, payload, pace) for name, each in sides.items()}
        # A round is long, so that it sees whole uploads of the slowest side.
        samples = alternate(runs, min(lab.scale.rounds, 3))
        p99 = {side: Series(side, [each.p99_seconds for each in samples[side]]) for side in sides}
        time = {side: Series(side, [it.upload_seconds for it in samples[side]]) for side in sides}
        work = f"Small requests' p99 beside {UPLOADERS} uploads at {speed}"
        yield Row(work, MILLISECONDS, p99[OURS], p99[PLAIN], listed=not pace)
        yield Row(work, MILLISECONDS, p99[OURS], p99[NGINX], listed=not pace)
        work = f"Each of those uploads, of {size_name(payload.file.size)}"
        for peer in (PLAIN, NGINX):
            yield Row(work, SECONDS, time[OURS], time[peer], as_speed=True)
