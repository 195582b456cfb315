"""The parts of a manifest, and how they are read from its JSON."""

import base64
import io
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, TypeVar, cast

from .._content.local import StoredContent
from .._content.ranges import StoredObject
from .._content.remote import Content, RemoteContent
from .spool import Spool

T = TypeVar("T")


@dataclass(frozen=True, kw_only=True, eq=False)
class FieldPart:
    """A text field of a multipart body."""

    name: str
    content_type: str | None
    data: bytes
    _head: bytes = field(repr=False)

    @property
    def size(self) -> int:
        return len(self.data)

    @property
    def value(self) -> str:
        """`data` as UTF-8 or, failing that, as Latin-1."""
        try:
            return self.data.decode()
        except UnicodeDecodeError:
            return self.data.decode("latin-1")


@dataclass
class Usage:
    """How a file has reached the app."""

    was_replayed: bool = False
    """Its bytes were read as a piece of the request's body."""
    was_adopted: bool = False
    """The app has an upload that is this very file."""


@dataclass(frozen=True, kw_only=True, eq=False)
class FilePart:
    """A file of a multipart body, or the whole of any other body."""

    name: str | None
    filename: str | None
    content_type: str | None
    size: int
    detected_type: str | None
    sha256: str | None
    _head: bytes = field(repr=False)
    _extended_filename_only: bool = field(repr=False)
    _content: Content = field(repr=False)
    _spool: Spool = field(repr=False)
    _usage: Usage = field(default_factory=Usage, repr=False)

    @property
    def path(self) -> Path:
        """The file in the spool or, after `move_to`, its destination.

        For a file in an object store, the first use makes a blocking download.
        """
        return self._content.path(extension="")

    @property
    def bucket(self) -> str | None:
        """The bucket, if the file is in an object store."""
        return self._stored.bucket if self._stored else None

    @property
    def key(self) -> str | None:
        """The object's key, if the file is in an object store."""
        return self._stored.key if self._stored else None

    @property
    def url(self) -> str | None:
        """A signed URL, if the file is in an object store. Whoever has it can read the file."""
        return self._stored.url if self._stored else None

    @property
    def _stored(self) -> StoredObject | None:
        return self._content.stored if isinstance(self._content, RemoteContent) else None

    def open(self) -> IO[bytes]:
        """Open the file, to read it from the start. The caller closes it."""
        return io.BufferedReader(cast(io.RawIOBase, self._content.open()))


def parse_part(part: object, spool: Spool, folder_id: str) -> FieldPart | FilePart:
    """Raises ValueError for anything else."""
    if not isinstance(part, dict):
        raise ValueError("a part is not an object")
    head = required_base64(part, "head")
    content_type = optional(part, "content_type", str)

    if "value" in part or "value_base64" in part:
        if "value" in part:
            data = required(part, "value", str).encode()
        else:
            data = required_base64(part, "value_base64")
        name = required(part, "name", str)
        return FieldPart(name=name, content_type=content_type, data=data, _head=head)

    return FilePart(
        name=optional(part, "name", str),
        filename=optional(part, "filename", str),
        content_type=content_type,
        size=required(part, "size", int),
        detected_type=optional(part, "detected_type", str),
        sha256=optional(part, "sha256", str),
        _head=head,
        _extended_filename_only=bool(optional(part, "extended_filename_only", bool)),
        _content=_in_store(part) if "url" in part else _on_disk(part, spool, folder_id),
        _spool=spool,
    )


def _in_store(part: Mapping[str, Any]) -> RemoteContent:
    bucket, key, url = (required(part, name, str) for name in ("bucket", "key", "url"))
    return RemoteContent(StoredObject(bucket, key, url, required(part, "size", int)))


def _on_disk(part: Mapping[str, Any], spool: Spool, folder_id: str) -> StoredContent:
    path = required(part, "path", str)
    folder, _, number = path.partition("/")
    if folder != folder_id or not (number.isascii() and number.isdigit()):
        raise ValueError("a path is outside the request's folder")
    return StoredContent(spool.locate(path))


def required(document: Mapping[str, Any], key: str, kind: type[T]) -> T:
    value = document.get(key)
    if not isinstance(value, kind):
        raise ValueError(f"{key!r} is missing or of the wrong type")
    return value


def optional(document: Mapping[str, Any], key: str, kind: type[T]) -> T | None:
    return None if document.get(key) is None else required(document, key, kind)


def required_base64(document: Mapping[str, Any], key: str) -> bytes:
    return base64.b64decode(required(document, key, str), validate=True)
