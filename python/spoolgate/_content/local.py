"""Where a file's bytes are on this machine. `remote` has those in an object store."""

import os
import shutil
import stat
import tempfile
import threading
import weakref
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO, NamedTuple

from .files import copy, create, crosses_mounts, may_chmod, put, remove, replace, spare_name

# The spool's usual mode. Copies get it too, so that it does not depend on an upload's size.
FILE_MODE = 0o660

_DESCRIPTORS = "/proc/self/fd"


class Borrower(NamedTuple):
    folder: str
    """Where it usually keeps files."""
    sets_mode: bool
    """It may call `chmod`, which costs a copy if the gateway is another user."""
    temp_dir: str | None


class _Loan(NamedTuple):
    name: str
    links: int
    """How many names the file had, this one included."""
    held: str | None
    """Another way to the file, if the name is its only one."""
    is_copy: bool
    crosses_mounts: bool


class StoredContent:
    """Bytes that are in a file of their own, which lasts as long as the request.

    A move shares the file's inode with the destination. From then on the file is only read, and
    the first write goes to a private copy.
    """

    def __init__(self, path: str) -> None:
        self.revision = 0
        """Grows when `open()` gives another file than before."""
        self._path = path
        self._moved_to: Path | None = None
        self._shares_inode = False
        self._needed_copy = False
        self._loan: _Loan | None = None
        self._lock = threading.RLock()
        self._handles: list[weakref.ref[IO[bytes]]] = []
        self._cleanups: list[Callable[[], object]] = []

    def open(self) -> IO[bytes]:
        """Open a new, unbuffered, seekable handle."""
        with self._lock:
            # Writable where possible, as Starlette's own temporary files are.
            mode = "r+b" if self._is_writable() else "rb"
            handle = open(self._path, mode, buffering=0)  # noqa: SIM115
            self._handles = [*map(weakref.ref, [*self._open_handles(), handle])]
            return handle

    def read_all(self) -> bytes:
        with self._lock:
            self._settle_loan()
            with open(self._path, "rb", buffering=0) as file:
                return file.readall()

    def read_at(self, offset: int, size: int) -> bytes:
        with self.open() as file:
            file.seek(offset)
            return file.read(size)

    def has_size(self, size: int) -> bool:
        try:
            return os.stat(self._path).st_size == size
        except OSError:
            return False

    def own_path(self) -> Path | None:
        """The file, unless a change to it would reach a kept one."""
        return None if self._is_kept else Path(self._path)

    def make_own(self) -> Path:
        with self._lock:
            return self.own_path() or self._switch_to_copy()

    def make_writable(self) -> None:
        with self._lock:
            if not self._is_writable():
                self._switch_to_copy()

    def path(self, extension: str) -> Path:
        with self._lock:
            self._settle_loan()
            if self._moved_to is None and not self._path.endswith(extension):
                with suppress(OSError):  # On a read-only mount, the bare name has to do.
                    self._add_extension(extension)
            return self._moved_to or Path(self._path)

    def move_to(self, destination: Path, mode: int) -> None:
        with self._lock:
            # Only the first destination gets the inode: two kept files must not share one.
            if not self._is_kept and self._share_inode(destination, mode):
                self._shares_inode = True
                self._make_handles_read_only()
            else:
                self.note_copy()
                with self.open() as source:
                    replace(destination, lambda staged: copy(source, staged, mode))
            self._moved_to = destination

    def lend(self, extension: str, borrower: Borrower) -> str:
        """A name of the file for code that may keep it by a rename, as Django's storage does.

        Once that name is gone, the file counts as moved.
        """
        with self._lock:
            is_copy = False
            if self._is_kept:
                self._switch_to_copy(self._new_private_path(borrower.temp_dir))
            elif borrower.sets_mode and not may_chmod(self._path):
                self._switch_to_copy(self._new_path_beside())
                is_copy = True
            elif self._loan is None and not os.access(os.path.dirname(self._path), os.W_OK):
                self._switch_to_copy(self._new_private_path(borrower.temp_dir))
                is_copy = True
            self._loan = self._loan or self._new_loan(extension, is_copy, borrower.folder)
            # The rename comes without notice, so no writable handle may be left from before it.
            self._make_handles_read_only()
            self.revision += 1
            return self._loan.name

    def note_copy(self) -> None:
        """The file is being kept by a copy. After a move that is no fault of the set-up."""
        self._needed_copy |= not self._is_kept

    @property
    def needed_copy(self) -> bool:
        """Whether the file was kept, and its inode could not be used for that."""
        self._settle_loan()
        return self._needed_copy

    @property
    def has_leftovers(self) -> bool:
        """Whether `discard` has anything to do."""
        return bool(self._cleanups)

    def discard(self) -> None:
        """Drop what was made for this content. Otherwise that goes with the object."""
        with self._lock:
            self._loan = None
            if os.path.dirname(self._path) == _DESCRIPTORS:
                self._path = f"{os.devnull}/closed"  # The number will go to another file.
            while self._cleanups:
                self._cleanups.pop()()

    @property
    def _is_kept(self) -> bool:
        self._settle_loan()
        return self._shares_inode

    def _new_loan(self, extension: str, is_copy: bool, folder: str) -> _Loan:
        name, held = spare_name(self._path) + extension, None
        try:
            os.link(self._path, name)
        except PermissionError:
            if not self._path.endswith(extension):
                self._add_extension(extension)
            name, held = self._path, self._hold()
        else:
            self._cleanups.append(weakref.finalize(self, remove, name))
        return _Loan(name, os.stat(name).st_nlink, held, is_copy, crosses_mounts(name, folder))

    def _settle_loan(self) -> None:
        """Notice that the lent name was taken."""
        if self._loan is None:
            return
        with self._lock:
            if (loan := self._loan) is None or os.path.lexists(loan.name):
                return
            self._loan, self._shares_inode = None, True
            self._path = loan.held or self._path
            self._needed_copy |= loan.is_copy
            # A move to another mount copies the file and removes the name. Within a mount, a lost
            # name only means that the app has deleted what it saved.
            with suppress(OSError):
                has_lost_name = os.stat(self._path).st_nlink < loan.links
                self._needed_copy |= loan.crosses_mounts and has_lost_name

    def _is_writable(self) -> bool:
        return not self._is_kept and os.access(self._path, os.W_OK)

    def _new_path_beside(self) -> str:
        """In the spool, since that is more likely to be on the destination's mount."""
        if not os.access(os.path.dirname(self._path), os.W_OK):
            return self._new_private_path()
        name = spare_name(self._path)
        self._cleanups.append(weakref.finalize(self, remove, name))
        return name

    def _new_private_path(self, temp_dir: str | None = None) -> str:
        folder = tempfile.mkdtemp(prefix="spoolgate-", dir=temp_dir)
        self._cleanups.append(weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True))
        return os.path.join(folder, "upload")

    def _switch_to_copy(self, private: str | None = None) -> Path:
        private = private or self._new_private_path()
        with self.open() as source:
            copy(source, private, FILE_MODE)
        self._path, self._shares_inode, self._loan = private, False, None
        self.revision += 1
        return Path(private)

    def _add_extension(self, extension: str) -> None:
        bare, named = self._path, self._path + extension
        try:
            os.link(bare, named)
        except FileExistsError:
            pass  # The same manifest was parsed twice.
        except PermissionError:
            # Linux lets another user rename a file that it may not write, but not link it.
            os.rename(bare, named)
            with suppress(OSError):
                os.symlink(os.path.basename(named), bare)
        self._path = named

    def _share_inode(self, destination: Path, mode: int) -> bool:
        if not mode & stat.S_IRUSR:
            return False  # The upload could no longer be read.
        try:
            if stat.S_IMODE(os.stat(self._path).st_mode) != mode:
                os.chmod(self._path, mode)
            # The spool keeps a name, so that later reads still get these bytes, even when
            # another request replaces the destination.
            spare = spare_name(self._path)
            try:
                os.link(self._path, spare)
            except PermissionError:
                self._rename_to(destination)
            else:
                put(destination, lambda: os.replace(spare, destination))
        except OSError:
            # Another owner or another file system. A real fault shows again in the copy.
            return False
        return True

    def _rename_to(self, destination: Path) -> None:
        """For a file that may not be linked. Later reads reach it through a descriptor."""
        name, held = self._path, self._hold()
        put(destination, lambda: os.replace(name, destination))
        self._path = held

    def _hold(self) -> str:
        """A path to the file that outlasts its name."""
        descriptor = os.open(self._path, os.O_RDONLY)
        self._cleanups.append(weakref.finalize(self, os.close, descriptor))
        held = f"{_DESCRIPTORS}/{descriptor}"
        os.stat(held)  # Fails where there is no /proc.
        return held

    def _make_handles_read_only(self) -> None:
        """Done in place, since the app may have taken a handle's descriptor."""
        for handle in self._open_handles():
            with open(self._path, "rb", buffering=0) as read_only:
                read_only.seek(handle.tell())
                os.dup2(read_only.fileno(), handle.fileno(), inheritable=False)

    def _open_handles(self) -> list[IO[bytes]]:
        handles = [reference() for reference in self._handles]
        return [handle for handle in handles if handle is not None and not handle.closed]


class TemporaryContent(StoredContent):
    """An empty file to fill, in a private folder."""

    def __init__(self, temp_dir: str | None = None) -> None:
        super().__init__("")
        self._path = self._new_private_path(temp_dir)
        create(self._path, FILE_MODE).close()


class UnnamedContent:
    """Bytes that the framework received itself, and holds in memory or in a nameless file."""

    def __init__(self, file: IO[bytes], make_temporary: Callable[[], TemporaryContent]) -> None:
        # This content is looked up by its file, and must not keep that alive.
        self._file: IO[bytes] = weakref.proxy(file) if type(file).__weakrefoffset__ else file
        self._make_temporary = make_temporary
        self._named: StoredContent | None = None
        self._moved_to: Path | None = None

    def path(self, extension: str) -> Path:
        if self._moved_to is not None:
            return self._moved_to
        if self._named is None:
            named = self._make_temporary()
            copy(self._file, named.make_own(), FILE_MODE)
            self._named = named
        return self._named.path(extension)

    def move_to(self, destination: Path, mode: int) -> None:
        if self._named is not None:
            self._named.move_to(destination, mode)
        else:
            replace(destination, lambda staged: copy(self._file, staged, mode))
        self._moved_to = destination
