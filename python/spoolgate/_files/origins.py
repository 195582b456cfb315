"""Finds the content behind any framework's upload, by its `file` or `stream`.

Frameworks such as Reflex put that file in an upload type of their own.
"""

from typing import IO, Any, NamedTuple, Protocol, cast
from weakref import WeakKeyDictionary

from .._content.local import TemporaryContent, UnnamedContent
from .._content.remote import Content
from .._reference.parts import FilePart
from .._reference.spool import Spool


class _HasFile(Protocol):
    @property
    def file(self) -> IO[Any] | None: ...


class _HasStream(Protocol):
    @property
    def stream(self) -> IO[bytes]: ...


Upload = _HasFile | _HasStream


class Origin(NamedTuple):
    content: Content | UnnamedContent
    spool: Spool
    part: FilePart | None = None


# Not an attribute: a validation error may show an upload's attributes to the client.
_origins: WeakKeyDictionary[IO[bytes], Origin] = WeakKeyDictionary()


def set_origin(
    file: IO[bytes], content: Content | UnnamedContent, part: FilePart | None = None
) -> Origin:
    origin = Origin(content, Spool.of_the_app(), part)
    if part is not None:
        part._usage.was_adopted = True
    try:  # noqa: SIM105 - `suppress` would double the cost, for each file of a form
        _origins[file] = origin
    except TypeError:
        pass  # An app's own file type may not be hashable.
    return origin


def has_origin(file: IO[bytes]) -> bool:
    try:
        return file in _origins
    except TypeError:
        return False


def file_of(upload: Upload) -> IO[bytes]:
    # `stream` comes first, because Werkzeug looks for any other attribute on the stream.
    for name in ("stream", "file"):
        if hasattr(file := getattr(upload, name, None), "read"):
            return cast(IO[bytes], file)
    raise TypeError(f"Expected an uploaded file, not {type(upload).__name__}.")


def part_of(upload: Upload) -> FilePart | None:
    file = file_of(upload)
    return _origins[file].part if has_origin(file) else None


def origin_of(upload: Upload) -> Origin:
    file = file_of(upload)
    if file.closed:
        # A spooled file would still work, but then the app would fail on small uploads only.
        raise ValueError("The upload is closed")
    file.flush()
    if has_origin(file):
        return _origins[file]
    return set_origin(file, UnnamedContent(file, TemporaryContent))
