"""Take uploads from the Spoolgate gateway by reference, without copying them."""

from typing import TYPE_CHECKING

from ._errors import InvalidReferenceError, StoreError
from ._files.info import UploadInfo, upload_info
from ._files.move import move_to
from ._middleware import SpoolgateMiddleware
from ._reference.links import signed_url
from ._reference.manifest import Manifest
from ._reference.parts import FieldPart, FilePart
from ._wsgi import SpoolgateWSGIMiddleware

__all__ = [
    "FieldPart",
    "FilePart",
    "InvalidReferenceError",
    "Manifest",
    "SpooledFile",
    "SpoolgateMiddleware",
    "SpoolgateWSGIMiddleware",
    "StoreError",
    "UploadInfo",
    "body_file",
    "move_to",
    "signed_url",
    "upload_info",
]

if TYPE_CHECKING:
    from ._starlette import SpooledFile, body_file
else:

    def __getattr__(name):
        # Loaded on first use, because the rest of the package works without Starlette.
        if name in ("SpooledFile", "body_file"):
            from . import _starlette

            return getattr(_starlette, name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
