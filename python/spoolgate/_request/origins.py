"""Finds the content behind any framework's upload, by its `file`.

Frameworks such as Reflex put that file in an upload type of their own.
"""

from typing import IO, NamedTuple, Protocol
from weakref import WeakKeyDictionary

from .._content.local import TemporaryContent, UnnamedContent
from .._content.remote import Content
from .._reference.spool import Spool


class Upload(Protocol):
    @property
    def file(self) -> IO[bytes]: ...


class Origin(NamedTuple):
    content: Content | UnnamedContent
    spool: Spool


# Not an attribute: a validation error may show an upload's attributes to the client.
_origins: WeakKeyDictionary[IO[bytes], Origin] = WeakKeyDictionary()


def set_origin(file: IO[bytes], content: Content | UnnamedContent) -> Origin:
    origin = Origin(content, Spool.of_the_app())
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


def origin_of(upload: Upload) -> Origin:
    file = upload.file
    if file.closed:
        # A spooled file would still work, but then the app would fail on small uploads only.
        raise ValueError("The upload is closed")
    file.flush()
    if has_origin(file):
        return _origins[file]
    return set_origin(file, UnnamedContent(file, TemporaryContent))
