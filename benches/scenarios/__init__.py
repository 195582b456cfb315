"""Every scenario, in the order of the table. Its docstring is its line in `--list`."""

from collections.abc import Callable, Iterator

from ..lab import Lab
from ..results import Result
from . import everyday, handover, latency, memory, proxying, s3, small_requests, uploads, variants

SCENARIOS: dict[str, Callable[[Lab], Iterator[Result]]] = {
    "small-uploads": everyday.against_nginx,
    "tiny-chunks": proxying.tiny_chunks,
    "upload": uploads.against_fast_peers,
    "upload-plain": uploads.against_plain_fastapi,
    "upload-django": uploads.against_plain_django,
    "upload-flask": uploads.against_plain_flask,
    "sendfile": uploads.by_sendfile,
    "memory": memory.peak,
    "stalled": memory.stalled,
    "requests": small_requests.against_peers,
    "stream": proxying.stream,
    "latency": latency.beside_uploads,
    "disk": variants.disk,
    "s3": s3.against_a_direct_put,
    "s3-resumable": s3.resumable,
    "tls": variants.tls,
    "sha256": variants.sha256,
    "near-boundaries": variants.near_boundaries,
    "hand-over": handover.each_part,
    "control-upload": uploads.control,
    "control-requests": small_requests.control,
}
