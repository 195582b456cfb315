from dataclasses import dataclass, field

from .._reference.parts import FilePart
from .origins import Upload, part_of


@dataclass(frozen=True)
class UploadInfo:
    """What the gateway knows of a file. All is None unless the file came by reference."""

    detected_type: str | None = None
    """The media type that the gateway read from the content."""
    sha256: str | None = None
    """The hex digest, on a route with `checksum`."""
    bucket: str | None = None
    """The bucket, if the file is in an object store."""
    key: str | None = None
    """The object's key, if the file is in an object store."""
    url: str | None = field(default=None, repr=False)
    """A signed URL, if the file is in an object store. Whoever has it can read the file."""


def upload_info(upload: Upload | FilePart) -> UploadInfo:
    """The detected type, hash and object of any framework's upload. This reads nothing."""
    part = upload if isinstance(upload, FilePart) else part_of(upload)
    if part is None:
        return UploadInfo()
    return UploadInfo(part.detected_type, part.sha256, part.bucket, part.key, part.url)
