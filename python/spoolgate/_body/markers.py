"""What a framework parses in place of a spooled form: a short random marker for each file.

The framework still reads every field and header, so names, limits and errors are its own.
"""

import secrets
from collections.abc import Iterable
from typing import IO

from .._content.lazy_file import lazy_file
from .._files.origins import set_origin
from .._reference.manifest import Manifest
from .._reference.parts import FieldPart, FilePart

_MARKER_SIZE = 32
# Files after these reopen for each read, so that a large form cannot use up the descriptors.
MAX_KEPT_OPEN = 16


def new_marker() -> bytes:
    return secrets.token_hex(_MARKER_SIZE // 2).encode()


def adopt_file(part: FilePart, number: int, *, is_small: bool = False) -> IO[bytes]:
    """The file for the request's upload of that number."""
    file = lazy_file(part._content, keep_open=number < MAX_KEPT_OPEN, is_small=is_small)
    set_origin(file, part._content, part)
    return file


class Markers:
    def __init__(self, manifest: Manifest) -> None:
        self._parts: dict[bytes, FilePart] = {}
        following = [*(part._head for part in manifest.parts[1:]), manifest._tail]
        pieces = []
        for part, after in zip(manifest.parts, following, strict=False):
            pieces.append(part._head)
            if isinstance(part, FieldPart):
                pieces.append(part.data)
            # A file input that was left empty is a text field to some parsers.
            elif part.size or part.filename:
                marker = new_marker()
                self._parts[marker] = part
                # After an empty file, the delimiter may share its line break with the headers.
                pieces.append(marker + b"\r\n" if after.startswith(b"--") else marker)
        self.body = b"".join([*pieces, manifest._tail])

    def find(self, files: Iterable[IO[bytes]]) -> list[FilePart | None] | None:
        """The part that each parsed file stands for, if any.

        None if the framework has read some part differently from the gateway. Only the framework's
        reading counts, so it must then be given the real bytes.
        """
        missing, found = dict(self._parts), []
        for file in files:
            found.append(missing.pop(file.read(_MARKER_SIZE + 1), None))
            file.seek(0)
        return None if missing else found

    def exchange(self, files: list[IO[bytes]]) -> list[IO[bytes]] | None:
        """`files`, with the spooled file for each marker. What is not returned is closed."""
        parts = self.find(files)
        exchanged = []
        for number, file in enumerate(files):
            part = parts[number] if parts else None
            is_small = part is not None and part.size <= getattr(file, "_max_size", 0)
            exchanged.append(adopt_file(part, number, is_small=is_small) if part else file)
            if part or parts is None:
                file.close()
        return None if parts is None else exchanged
