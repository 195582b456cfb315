"""The gateway's memory, against the size of uploads and against their count.

Each figure comes from a new process, since an allocator keeps what it has once been given.
"""

from collections.abc import Iterator

from .. import keepers
from ..lab import Lab
from ..machine import need_descriptors, need_room
from ..payload import random_form, sparse_form
from ..results import COUNT, KIBIBYTES, MEBIBYTES, Result, Row, Series
from ..scale import MIB, size_name
from ..stall import DECLARED, stall
from .uploads import OURS, PLAIN


def peak(lab: Lab) -> Iterator[Result]:
    """The gateway's peak memory for a large upload, and for one ten times as large."""

    def measure(size: int, *, check_hash: bool) -> Series:
        need_room(lab.tmpfs, size)
        gateway = keepers.spoolgate(lab)
        gateway.upload(sparse_form(lab, size), check_hash=check_hash)
        return Series(OURS, [gateway.front.peak_resident_bytes()])

    work = "Peak memory for one upload"
    large = measure(lab.scale.upload, check_hash=True)
    yield Row(f"{work} of {size_name(lab.scale.upload)}", MEBIBYTES, large, listed=True)
    huge = measure(lab.scale.huge_upload, check_hash=False)
    yield Row(f"{work} of {size_name(lab.scale.huge_upload)}", MEBIBYTES, huge, listed=True)


def stalled(lab: Lab) -> Iterator[Result]:
    """Memory and threads while many clients stall in mid-upload, against plain FastAPI."""
    warm_up = random_form(lab, 4 * MIB)
    for count in lab.scale.stalled:
        # A spooled upload holds a socket, a file and its folder's lock.
        need_descriptors(3 * count + 100)
        need_room(lab.tmpfs, count * DECLARED)
        # Two workers on any machine, so that the count of threads does not follow the cores.
        gateway = keepers.spoolgate(lab, threads=2)
        ours = stall(gateway, count, warm_up)
        theirs = None
        if count == min(lab.scale.stalled):
            growth = stall(keepers.app_alone(lab, "plain"), count, warm_up).bytes_each
            theirs = Series(PLAIN, [growth])

        work = f"{count:,} stalled uploads"
        memory = Series(OURS, [ours.bytes_each])
        yield Row(f"{work}: memory each", KIBIBYTES, memory, theirs, listed=bool(theirs))
        yield Row(
            f"{work}: threads in all",
            COUNT,
            Series(OURS, [ours.threads]),
            Series("Before them", [ours.threads_before]),
        )
