"""A multipart body with a short random marker in place of each file's content."""

import itertools
import secrets

from starlette.datastructures import FormData, UploadFile

from .._reference.parts import FilePart
from .._request.replay import Body, Segment

_MARKER_SIZE = 32


class MarkedForm:
    def __init__(self, original: Body) -> None:
        self._parts: dict[bytes, FilePart] = {}
        pairs = itertools.pairwise([*original.segments, b""])
        self.body = Body([self._mark(segment, following) for segment, following in pairs])

    def _mark(self, segment: Segment, following: Segment) -> Segment:
        # A part with only `filename*` is a text field to Starlette, so it needs its bytes.
        if isinstance(segment, bytes) or segment._extended_filename_only:
            return segment
        marker = secrets.token_hex(_MARKER_SIZE // 2).encode()
        self._parts[marker] = segment
        # After an empty file, the delimiter may share its line break with the part's headers.
        shares_line_break = isinstance(following, bytes) and following.startswith(b"--")
        return marker + b"\r\n" if shares_line_break else marker

    async def match(self, form: FormData) -> list[tuple[UploadFile, FilePart]] | None:
        """Each marked upload with its file. None unless every marker was parsed as a file."""
        matches = []
        for _, upload in form.multi_items():
            if isinstance(upload, UploadFile) and upload.size == _MARKER_SIZE:
                content = await upload.read()
                await upload.seek(0)
                if part := self._parts.get(content):
                    matches.append((upload, part))
        return matches if len(matches) == len(self._parts) else None
