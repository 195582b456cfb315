"""Multipart bodies, made ahead of time so that every side gets the same bytes."""

import hashlib
import random
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from .lab import Lab
from .machine import need_room
from .scale import MIB

# Shaped like curl's own.
BOUNDARY = "-" * 24 + "d74496d66958873e"
CONTENT_TYPE = f"multipart/form-data; boundary={BOUNDARY}"
HEAD = (
    f"--{BOUNDARY}\r\n"
    'Content-Disposition: form-data; name="file"; filename="upload.bin"\r\n'
    "Content-Type: application/octet-stream\r\n\r\n"
).encode()
TAIL = f"\r\n--{BOUNDARY}--\r\n".encode()


@dataclass(frozen=True)
class Span:
    """A run of bytes in a file."""

    path: Path
    start: int
    size: int

    @cached_property
    def sha256(self) -> str:
        digest = hashlib.sha256()
        with self.path.open("rb") as file:
            file.seek(self.start)
            for done in range(0, self.size, MIB):
                digest.update(file.read(min(MIB, self.size - done)))
        return digest.hexdigest()


@dataclass(frozen=True)
class Payload:
    body: Span
    file: Span


def random_form(lab: Lab, size: int) -> Payload:
    return repeating_form(lab, size, random.Random(0).randbytes(min(size, 8 * MIB)))


def repeating_form(lab: Lab, size: int, pattern: bytes) -> Payload:
    """A form whose one file is `pattern` over and over."""
    need_room(lab.tmpfs, size)
    block = pattern * max(1, MIB // len(pattern))
    path = lab.folder() / "body"
    with path.open("wb") as body:
        body.write(HEAD)
        for done in range(0, size, len(block)):
            body.write(block[: size - done])
        body.write(TAIL)
    return _payload(path, size)


def form_of_files(lab: Lab, count: int, size: int) -> Payload:
    """A form with the same random file `count` times in one field."""
    path = lab.folder() / "body"
    path.write_bytes(b"\r\n".join([HEAD + random.Random(0).randbytes(size)] * count) + TAIL)
    return _payload(path, size)


def sparse_form(lab: Lab, size: int) -> Payload:
    """A form whose one file is zeros, and takes no room."""
    path = lab.folder() / "body"
    with path.open("wb") as body:
        body.write(HEAD)
        body.seek(len(HEAD) + size)
        body.write(TAIL)
    return _payload(path, size)


def _payload(path: Path, size: int) -> Payload:
    return Payload(body=Span(path, 0, path.stat().st_size), file=Span(path, len(HEAD), size))
