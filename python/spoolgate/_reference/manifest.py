"""The signed document that the gateway sends in place of a spooled body."""

import hmac
import json
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from .._content.local import StoredContent
from .._errors import InvalidReferenceError, SignatureError
from .parts import FieldPart, FilePart, optional, parse_part, required, required_base64
from .spool import FOLDER_ID, GONE, Lease, SetupError, Spool, sign
from .target import same_target

MEDIA_TYPE = b"application/vnd.spoolgate.v1+json"
MAX_SIZE = 64 * 1024 * 1024
TOO_LARGE = "The manifest is larger than 64 MiB."
UNSIGNED = "The manifest has no valid signature."
REDIRECTED = "The manifest was made for another method or target."


@dataclass(frozen=True, kw_only=True, eq=False)
class Manifest:
    """A verified description of a request's body. Get one from `Manifest.verify`."""

    id: str
    expires: int
    method: str
    target: str
    content_type: str | None
    size: int
    multipart: bool
    parts: tuple[FieldPart | FilePart, ...]
    _tail: bytes = field(repr=False)
    _spool: Spool = field(repr=False)

    @classmethod
    def verify(
        cls,
        body: bytes,
        signature: str | bytes | None,
        *,
        spool_dir: str | os.PathLike[str] | None = None,
        method: str | None = None,
        target: str | None = None,
    ) -> "Manifest":
        """Check `body` against its Spoolgate-Signature header and its expiry, and parse it.

        Give the request's `method` and `target` (path and query) to also refuse a manifest that
        was made for another request. Raises `InvalidReferenceError`.
        """
        manifest = verify(Spool(spool_dir), body, signature)
        if method is not None and method != manifest.method:
            raise InvalidReferenceError(REDIRECTED)
        if target is not None and not same_target(manifest.target, target):
            raise InvalidReferenceError(REDIRECTED)
        return manifest

    @property
    def files(self) -> tuple[FilePart, ...]:
        return tuple(part for part in self.parts if isinstance(part, FilePart))

    @property
    def fields(self) -> tuple[FieldPart, ...]:
        return tuple(part for part in self.parts if isinstance(part, FieldPart))

    @contextmanager
    def lease(self) -> Iterator["Manifest"]:
        """Keep the files in the spool until the block ends, even past the response.

        Never waits for a lock. Raises `InvalidReferenceError` if the files are already gone.
        Files in an object store need no lease; the block's end removes their temporary copies.
        """
        lease = take_lease(self)
        try:
            yield self
        finally:
            if lease is not None:
                lease.release()
            discard_copies(self)


def verify(spool: Spool, body: bytes, signature: str | bytes | None) -> Manifest:
    if len(body) > MAX_SIZE:
        raise InvalidReferenceError(TOO_LARGE)
    if isinstance(signature, str):
        signature = signature.encode(errors="replace")
    expected = [sign(key, body) for key in spool.accepted_keys()]
    offered = (signature or b"").split(b",")
    if not any(hmac.compare_digest(one.strip(), valid) for one in offered for valid in expected):
        raise SignatureError(UNSIGNED)

    try:
        manifest = _parse(body, spool)
    except SetupError:
        raise
    except ValueError as error:
        raise InvalidReferenceError(f"The manifest is malformed: {error}.") from error
    if time.time() > manifest.expires:
        raise InvalidReferenceError("The manifest has expired.")
    return manifest


def take_lease(manifest: Manifest) -> Lease | None:
    """None if no file is on disk: the request may then have no folder."""
    contents = [(part._content, part.size) for part in manifest.files]
    on_disk = [(content, size) for content, size in contents if isinstance(content, StoredContent)]
    if not on_disk:
        return None
    lease = Lease(manifest._spool.locate(manifest.id))
    # Look only now: until the lock was ours, the gateway was free to remove the files.
    if not all(content.has_size(size) for content, size in on_disk):
        lease.release()
        raise InvalidReferenceError(GONE)
    return lease


def has_copies(manifest: Manifest) -> bool:
    return any(part._content.has_leftovers for part in manifest.files)


def discard_copies(manifest: Manifest) -> None:
    for part in manifest.files:
        part._content.discard()


def _parse(body: bytes, spool: Spool) -> Manifest:
    document = json.loads(body)
    if not isinstance(document, dict):
        raise ValueError("it is not an object")
    if document.get("version") != 1:
        raise ValueError("its version is not 1; upgrade the spoolgate package")
    folder_id = required(document, "id", str)
    if not FOLDER_ID.fullmatch(folder_id):
        raise ValueError("'id' is not 32 hex digits")

    parts = required(document, "parts", list)
    manifest = Manifest(
        id=folder_id,
        expires=required(document, "expires", int),
        method=required(document, "method", str),
        target=required(document, "target", str),
        content_type=optional(document, "content_type", str),
        size=required(document, "size", int),
        multipart=required(document, "multipart", bool),
        parts=tuple(parse_part(part, spool, folder_id) for part in parts),
        _tail=required_base64(document, "tail"),
        _spool=spool,
    )
    total = sum(len(part._head) + part.size for part in manifest.parts) + len(manifest._tail)
    if total != manifest.size:
        raise ValueError("its parts do not add up to its size")
    return manifest
