"""`SpooledFile`: an `UploadFile` that knows where its bytes are."""

import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast
from weakref import WeakKeyDictionary

from starlette.concurrency import run_in_threadpool
from starlette.datastructures import UploadFile

from .._content.files import safe_extension
from .._content.local import UnnamedContent
from .._content.remote import Content
from .._files.move import move_to
from .._files.origins import origin_of, set_origin
from .._reference.parts import FilePart

# FastAPI's subclass brings the OpenAPI schema, and is what its users annotate with.
if TYPE_CHECKING:
    from fastapi import UploadFile as _Base
else:
    try:
        from fastapi import UploadFile as _Base
    except ImportError:
        _Base = UploadFile

# Starlette holds a file of this size in memory, and reads it on the event loop too.
_SMALL_FILE = 1024 * 1024

# Not an attribute: a validation error may show an upload's attributes to the client.
_parts: WeakKeyDictionary[UploadFile, FilePart] = WeakKeyDictionary()


class SpooledFile(_Base):
    """An uploaded file that has a path and can be moved. Use it wherever `UploadFile` goes."""

    @property
    def path(self) -> Path:
        """The file on disk, until the request ends; after `move_to`, its destination.

        It has the extension of the client's file name. The first use blocks, to download a file
        that is in an object store or to copy a form's file that did not come by reference.
        """
        return origin_of(self).content.path(safe_extension(self.filename))

    @property
    def bucket(self) -> str | None:
        """The bucket, if the file is in an object store."""
        part = _parts.get(self)
        return part.bucket if part else None

    @property
    def key(self) -> str | None:
        """The object's key, if the file is in an object store."""
        part = _parts.get(self)
        return part.key if part else None

    @property
    def url(self) -> str | None:
        """A signed URL, if the file is in an object store. Whoever has it can read the file."""
        part = _parts.get(self)
        return part.url if part else None

    @property
    def sha256(self) -> str | None:
        """The gateway's hex digest, if the file came by reference on a route with `checksum`."""
        part = _parts.get(self)
        return part.sha256 if part else None

    @property
    def detected_type(self) -> str | None:
        """The media type that the gateway read from the content, if the file came by reference."""
        part = _parts.get(self)
        return part.detected_type if part else None

    async def read(self, size: int = -1) -> bytes:
        return self.file.read(size) if self._is_at_hand() else await super().read(size)

    async def seek(self, offset: int) -> None:
        if self._is_at_hand():
            self.file.seek(offset)
        else:
            await super().seek(offset)

    async def close(self) -> None:
        if self._is_at_hand():
            self.file.close()
        else:
            await super().close()

    def _is_at_hand(self) -> bool:
        """A small file that was just spooled is in the kernel's cache, so it needs no thread."""
        part = _parts.get(self)
        return part is not None and part.size <= _SMALL_FILE and part.key is None

    async def move_to(self, dest: str | os.PathLike[str], *, mode: int | None = None) -> Path:
        """As `spoolgate.move_to`, off the event loop."""
        return await run_in_threadpool(move_to, self, dest, mode=mode)

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: Any) -> Any:
        from pydantic_core import core_schema

        return core_schema.no_info_plain_validator_function(_validate)

    @classmethod
    def __get_validators__(cls) -> Iterator[Callable[..., Any]]:
        """The same, for Pydantic 1."""
        yield _validate


def adopt(
    upload: UploadFile, content: Content | UnnamedContent, part: FilePart | None = None
) -> SpooledFile:
    """Make `upload` a `SpooledFile`. In place, since the request's cached form holds it."""
    set_origin(upload.file, content, part)
    if part is not None:
        _parts[upload] = part
    return _as_spooled_file(upload)


def _as_spooled_file(upload: UploadFile) -> SpooledFile:
    if not isinstance(upload, SpooledFile):
        upload.__class__ = SpooledFile
    return cast(SpooledFile, upload)


def _validate(value: object) -> SpooledFile:
    if not isinstance(value, UploadFile):
        raise ValueError(f"Expected UploadFile, received: {type(value)}")
    # Without the form wrapper, a plain upload arrives here.
    return _as_spooled_file(value)
