"""A `TemporaryUploadedFile` that is the spooled file."""

import io
from collections.abc import Callable
from typing import Any

from django.apps import apps
from django.conf import settings
from django.core.files.uploadedfile import InMemoryUploadedFile, TemporaryUploadedFile, UploadedFile

from .._body.markers import adopt_file
from .._content.files import safe_extension
from .._content.local import Borrower
from .._files.origins import file_of, part_of
from .._reference.parts import FilePart


class SpooledUpload(TemporaryUploadedFile):
    def __init__(
        self,
        part: FilePart,
        number: int,
        name: str | None,
        content_type: str | None,
        charset: str | None,
        content_type_extra: Any,
    ) -> None:
        # The direct base would make a temporary file.
        file = adopt_file(part, number, is_small=isinstance(self, InMemoryUploadedFile))
        UploadedFile.__init__(
            self, file, name, content_type, part.size, charset, content_type_extra
        )

    def temporary_file_path(self) -> str:
        """A name that the caller may rename. The upload stays readable after that."""
        part = part_of(self)
        if part is None:  # The app has put a file of its own in `file`.
            return super().temporary_file_path()
        file_of(self).flush()
        storage = Borrower(settings.MEDIA_ROOT, _storage_sets_mode(), settings.FILE_UPLOAD_TEMP_DIR)
        return part._content.lend(safe_extension(self.name), storage)


class SmallUpload(SpooledUpload, InMemoryUploadedFile):
    """One that Django alone would have held in memory, so that the app may rely on that type."""

    @property
    def temporary_file_path(self) -> Callable[[], str]:
        if part_of(self) is None:
            # The app has put a file of its own in `file`, and a storage must now read that.
            raise AttributeError("temporary_file_path")
        return super().temporary_file_path

    def __copy__(self) -> "SmallUpload":
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __reduce__(self) -> tuple[Any, ...]:
        """For `pickle` and `deepcopy`, which the REST framework's `request.data.copy()` calls."""
        file: Any = self.file
        if part_of(self) is not None:
            file = io.BytesIO(file.getvalue())
            file.seek(self.tell())
        return object.__new__, (InMemoryUploadedFile,), {**vars(self), "file": file}


def _storage_sets_mode() -> bool:
    """Whether a storage may call `chmod`, which fails on a file of the gateway's user."""
    if settings.FILE_UPLOAD_PERMISSIONS is not None:
        return True
    options = (each.get("OPTIONS", {}) for each in getattr(settings, "STORAGES", {}).values())
    fields = (field for model in apps.get_models() for field in model._meta.get_fields())
    storages = (getattr(field, "storage", None) for field in fields)
    return any(each.get("file_permissions_mode") is not None for each in options) or any(
        getattr(each, "file_permissions_mode", None) is not None for each in storages
    )
