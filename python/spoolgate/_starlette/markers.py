"""What Starlette parses in place of a spooled form, and how the files get into its result.

A short random marker stands for a file's content. A file with plain headers is left out whole,
unless it is the first part.
"""

from starlette.datastructures import FormData, Headers, UploadFile

from .._body.body import Body, Segment
from .._body.markers import MAX_KEPT_OPEN, new_marker
from .._content.lazy_file import lazy_file
from .._reference.manifest import Manifest
from .._reference.parts import FieldPart, FilePart
from .plain import PlainHead, delimiter_of, plain_head
from .upload import SpooledFile, adopt


class MarkedForm:
    def __init__(self, manifest: Manifest, may_leave_out: bool) -> None:
        self._parts = manifest.parts
        self._markers: dict[int, bytes] = {}
        self._left_out: dict[int, PlainHead] = {}
        delimiter = delimiter_of(manifest.content_type) if may_leave_out else None
        following = [*(part._head for part in self._parts[1:]), manifest._tail]
        segments: list[Segment] = []
        for number, part in enumerate(self._parts):
            # After an empty file, the delimiter may share its line break with the part's headers.
            shares_line_break = following[number].startswith(b"--")
            if isinstance(part, FieldPart):
                segments += [part._head, part.data]
            elif part._extended_filename_only:
                # This is a text field to Starlette, so it needs its bytes.
                segments += [part._head, part]
            elif (
                number
                and delimiter
                and not shares_line_break
                and (head := plain_head(part._head, delimiter))
            ):
                self._left_out[number] = head
            else:
                marker = self._markers[number] = new_marker()
                segments += [part._head, marker + b"\r\n" if shares_line_break else marker]
        self.body = Body([*segments, manifest._tail])

    async def with_files(self, parsed: FormData) -> FormData | None:
        """The client's form. None if Starlette has read some part differently from the gateway."""
        numbers = [number for number in range(len(self._parts)) if number not in self._left_out]
        if len(numbers) != len(parsed.multi_items()):
            return None
        items = dict(zip(numbers, parsed.multi_items(), strict=True))
        marked: dict[int, UploadFile] = {}
        for number, marker in self._markers.items():
            _, upload = items[number]
            if not isinstance(upload, UploadFile) or await upload.read() != marker:
                return None
            marked[number] = upload

        for count, number in enumerate(sorted([*marked, *self._left_out])):
            part = self._parts[number]
            assert isinstance(part, FilePart)
            file = lazy_file(part._content, keep_open=count < MAX_KEPT_OPEN)
            if head := self._left_out.get(number):
                upload = SpooledFile(
                    file, filename=head.filename, headers=Headers(raw=head.headers)
                )
                items[number] = (head.name, upload)
            else:
                upload = marked[number]
                await upload.close()
                upload.file = file
            upload.size = part.size
            adopt(upload, part._content, part)
        return FormData([items[number] for number in range(len(self._parts))])
