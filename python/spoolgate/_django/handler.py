"""Takes the place of `TemporaryFileUploadHandler`, and is the same for a plain upload.

If only Django's own code would see a spooled form, Django parses markers in its place. Otherwise
the real bytes go through the app's handlers, and nothing is written while they arrive unchanged.
"""

import io
import itertools
from typing import Any

from django.core.files.uploadedfile import InMemoryUploadedFile, UploadedFile
from django.core.files.uploadhandler import (
    FileUploadHandler,
    MemoryFileUploadHandler,
    TemporaryFileUploadHandler,
)
from django.core.handlers.wsgi import LimitedStream
from django.http.multipartparser import MultiPartParser

from .._body.markers import Markers
from .._body.reader import BodyReader
from .._body.state import RequestState
from .._content.files import CHUNK_SIZE
from .._reference.manifest import Manifest
from .._reference.parts import FilePart
from .upload import SmallUpload, SpooledUpload


class UploadHandler(TemporaryFileUploadHandler):
    def __init__(self, request: Any = None) -> None:
        super().__init__(request)
        self._reader: BodyReader | None = None
        self._waiting: list[FilePart] = []
        self._numbers = itertools.count()
        self._part: FilePart | None = None
        """The spooled file that the current one has been equal to so far."""
        self._start = self._matched = 0
        self._is_skipped = False
        self._is_small = False
        """Django alone would have held the files in memory."""

    def handle_raw_input(
        self, input_data: Any, META: Any, content_length: int, boundary: Any, encoding: Any = None
    ) -> Any:
        request: Any = self.request
        state = RequestState.of(getattr(request, "scope", META))
        manifest, reader = state.manifest, state.reader
        if manifest is None or reader is None or not reader.is_unread:
            return None
        in_memory = [it for it in request.upload_handlers if type(it) is MemoryFileUploadHandler]
        self._is_small = any(getattr(handler, "activated", False) for handler in in_memory)
        if not _is_watched(request, input_data, reader):
            if manifest.multipart and boundary is not None:
                if form := self._parse_markers(manifest, META, encoding):
                    _skip(request, reader)
                    return form
            elif not manifest.multipart and boundary is None:
                # The REST framework's FileUploadParser, which goes on to name the file.
                _skip(request, reader)
                self._is_skipped = True

        self._reader, self._waiting = reader, list(manifest.files)
        for handler in in_memory:
            handler.activated = False
        return None

    def new_file(self, field_name: str, *args: Any, **kwargs: Any) -> None:
        FileUploadHandler.new_file(self, field_name, *args, **kwargs)
        self._part = next((part for part in self._waiting if part.name == field_name), None)
        if self._part is None or self._reader is None:
            self._open_plain_file()
            return
        self._waiting.remove(self._part)
        self._start = self._reader.body.start_of(self._part)
        self._matched = self._part.size if self._is_skipped else 0
        # Django closes this attribute when a file is skipped, and it may be an earlier upload.
        vars(self).pop("file", None)

    def receive_data_chunk(self, raw_data: bytes, start: int) -> None:
        if self._part is not None and self._reader is not None:
            fits = self._matched + len(raw_data) <= self._part.size
            if fits and self._reader.has_at(self._start + self._matched, raw_data):
                self._matched += len(raw_data)
                return
            self._start_copy(self._reader)
        super().receive_data_chunk(raw_data, start)

    def file_complete(self, file_size: int) -> "UploadedFile[Any] | None":
        if self._part is not None and self._reader is not None:
            if self._matched == self._part.size:
                described = (self.file_name, self.content_type, self.charset)
                return self._adopt(self._part, self.field_name, *described, self.content_type_extra)
            self._start_copy(self._reader)
        return super().file_complete(file_size)

    def upload_interrupted(self) -> None:
        if not self._is_small:
            super().upload_interrupted()

    def _parse_markers(
        self, manifest: Manifest, meta: Any, encoding: str | None
    ) -> tuple[Any, Any] | None:
        markers = Markers(manifest)
        parser = MultiPartParser(meta, io.BytesIO(markers.body), [_InMemory()], encoding)
        fields, files = parser.parse()
        places: list[tuple[Any, int]] = [
            (uploads, index) for _, uploads in files.lists() for index in range(len(uploads))
        ]
        parts = markers.find(uploads[index] for uploads, index in places)
        if parts is None:
            return None
        for (uploads, index), part in zip(places, parts, strict=True):
            if part is not None:
                marked = uploads[index]
                described = (
                    marked.name,
                    marked.content_type,
                    marked.charset,
                    marked.content_type_extra,
                )
                uploads[index] = self._adopt(part, marked.field_name, *described)
        return fields, files

    def _adopt(self, part: FilePart, field_name: str | None, *described: Any) -> SpooledUpload:
        if not self._is_small:
            return SpooledUpload(part, next(self._numbers), *described)
        upload = SmallUpload(part, next(self._numbers), *described)
        upload.field_name = field_name
        return upload

    def _open_plain_file(self) -> None:
        size = 0 if self._is_small else self.content_length
        described = (self.content_type, size, self.charset, self.content_type_extra)
        arguments: Any = (self.field_name, self.file_name, *described)
        if self._is_small:
            file: Any = InMemoryUploadedFile(io.BytesIO(), *arguments)
            self.file = file
        else:
            super().new_file(*arguments)

    def _start_copy(self, reader: BodyReader) -> None:
        """The file differs from the spooled one after all, so write what has come of it."""
        self._part = None
        self._open_plain_file()
        end = self._start + self._matched
        for offset in range(self._start, end, CHUNK_SIZE):
            chunk = reader.body.read_blocking(offset, min(offset + CHUNK_SIZE, end))
            super().receive_data_chunk(chunk, offset - self._start)


class _InMemory(MemoryFileUploadHandler):
    def handle_raw_input(self, *args: Any, **kwargs: Any) -> None:
        self.activated = True


def _skip(request: Any, reader: BodyReader) -> None:
    reader.skip()
    request.read(0)  # From now on `request.body` raises, as after any parse.


def _is_watched(request: Any, input_data: Any, reader: BodyReader) -> bool:
    """True unless the way to the parser is known, so a change in Django only costs speed."""
    stream = getattr(request, "_stream", None)
    if type(stream) is LimitedStream:
        stream = getattr(getattr(stream, "_read", None), "__self__", None)
    stock = (MemoryFileUploadHandler, UploadHandler)
    return (
        input_data is not request
        or stream is not reader
        or "read" in vars(request)
        or any(type(handler) not in stock for handler in request.upload_handlers)
    )
