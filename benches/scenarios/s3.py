"""Uploads that the gateway passes into an object store."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from ..client import post_by_sendfile, send_by_tus
from ..curl import Reply
from ..lab import Lab
from ..machine import need_room, warm_memory
from ..payload import random_form
from ..results import MEBIBYTES, SECONDS, Result, Row, Series
from ..rounds import alternate
from ..scale import MIB, size_name
from ..seaweed import Seaweed
from ..store import Store
from .uploads import OURS, title

DIRECT = "curl, straight to the store"
PLAIN = "a plain upload"
CHUNK = 32 * MIB
# Enough to want more parts in memory than the gateway's budget allows.
CLIENTS = 8


def against_a_direct_put(lab: Lab) -> Iterator[Result]:
    """A large upload into S3, against curl putting it there, and the gateway's peak memory."""
    store, size = Store(lab), lab.scale.upload
    gateway, payload = store.gateway(), random_form(lab, size)
    need_room(lab.tmpfs, size)

    def through_gateway(warming_up: bool) -> float:
        warm_memory(size)
        return store.upload(gateway, payload, check_hash=warming_up)

    def direct(warming_up: bool) -> float:
        warm_memory(size)
        return store.put(payload, check_hash=warming_up)

    samples = alternate({OURS: through_gateway, DIRECT: direct}, lab.scale.rounds)
    ours, theirs = (Series(side, seconds) for side, seconds in samples.items())
    work = f"{title(lab)} into S3"
    yield Row(work, SECONDS, ours, theirs, as_speed=True, listed=True)
    peak = Series(OURS, [gateway.peak_resident_bytes()])
    yield Row(f"{work}: the gateway's peak memory", MEBIBYTES, peak)
    yield _memory_with_many_clients(lab, store)


def resumable(lab: Lab) -> Iterator[Result]:
    """A resumable upload that is kept in the bucket, against a plain one into the same store."""
    store, size = Seaweed(lab), lab.scale.upload
    payload, chunk = random_form(lab, size), min(CHUNK, size)
    for_tus, for_forms = store.gateway(), store.gateway()
    need_room(lab.tmpfs, size)

    def measure(send: Callable[[], Reply], warming_up: bool) -> float:
        warm_memory(size)
        reply = send()
        store.check_and_empty(str(reply.answer["key"]), payload.file, check_hash=warming_up)
        return reply.seconds

    sides = {
        OURS: partial(measure, lambda: send_by_tus(for_tus, "/locate", payload.file, chunk)),
        PLAIN: partial(measure, lambda: post_by_sendfile(for_forms, "/locate", payload)),
    }
    samples = alternate(sides, lab.scale.rounds)
    ours, theirs = (Series(side, seconds) for side, seconds in samples.items())
    work = f"{title(lab)} by tus into S3, in chunks of {size_name(chunk)}"
    yield Row(work, SECONDS, ours, theirs, as_speed=True, listed=True)
    peak = Series(OURS, [for_tus.peak_resident_bytes()])
    yield Row(f"{work}: the gateway's peak memory", MEBIBYTES, peak, listed=True)


def _memory_with_many_clients(lab: Lab, store: Store) -> Row:
    size = lab.scale.background_upload
    gateway, payload = store.gateway(), random_form(lab, size)
    need_room(lab.tmpfs, CLIENTS * size)
    with ThreadPoolExecutor(CLIENTS) as clients:
        uploads = [
            clients.submit(store.upload, gateway, payload, check_hash=True) for _ in range(CLIENTS)
        ]
    for upload in uploads:
        upload.result()
    work = f"{CLIENTS} uploads of {size_name(size)} at once into S3: the gateway's peak memory"
    return Row(work, MEBIBYTES, Series(OURS, [gateway.peak_resident_bytes()]))
