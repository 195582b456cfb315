"""How large and how long a run is."""

from dataclasses import dataclass

KIB = 1024
MIB = 1024 * KIB
GIB = 1024 * MIB


@dataclass(frozen=True)
class Scale:
    rounds: int
    upload: int
    huge_upload: int
    background_upload: int
    small_uploads: int
    tiny_chunks: int
    stalled: tuple[int, int]
    latency_seconds: int


FULL = Scale(
    rounds=5,
    upload=GIB,
    huge_upload=10 * GIB,
    background_upload=128 * MIB,
    small_uploads=600,
    tiny_chunks=60_000,
    stalled=(400, 4000),
    latency_seconds=8,
)
QUICK = Scale(
    rounds=2,
    upload=16 * MIB,
    huge_upload=160 * MIB,
    background_upload=4 * MIB,
    small_uploads=50,
    tiny_chunks=600,
    stalled=(20, 100),
    latency_seconds=1,
)


def size_name(size: int) -> str:
    for unit, name in ((GIB, "GiB"), (MIB, "MiB"), (KIB, "KiB")):
        if size >= unit:
            return f"{size / unit:.3g} {name}"
    return f"{size} B"
