import os
from pathlib import Path

from .._content.files import refuse_folder
from .._reference.parts import FilePart
from .origins import Origin, Upload, origin_of


def move_to(
    upload: Upload | FilePart, dest: str | os.PathLike[str], *, mode: int | None = None
) -> Path:
    """Put an upload at `dest`, atomically replacing any file there, and return its absolute path.

    The file gets `mode`, by default the gateway's `file_mode`. A spooled file keeps its inode when
    `dest` is on the spool's file system and the file has that mode or can be given it; anything
    else is copied or downloaded. The upload stays readable. This blocks: in `async def`, call it
    in a thread, or await a `SpooledFile`'s own `move_to`.
    """
    if mode is not None and not (isinstance(mode, int) and 0 <= mode <= 0o777):
        raise ValueError(f"mode must be permission bits in octal, such as 0o644, not {mode!r}.")
    destination = Path(dest if os.path.isabs(dest) else os.path.join(os.getcwd(), dest))
    # A rename would replace a link to a folder, and so hide all that is in it.
    refuse_folder(destination)
    content, spool, _ = (
        Origin(upload._content, upload._spool)
        if isinstance(upload, FilePart)
        else origin_of(upload)
    )
    content.move_to(destination, spool.file_mode() if mode is None else mode)
    return destination
