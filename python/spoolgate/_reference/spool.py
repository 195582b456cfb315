"""The app's view of the spool: where it is, its key, and leases on its folders.

The key, probes and leases touch the disk, but only what the gateway has just used. The kernel has
that in its caches, so these calls take less time than a hop to a thread would.
"""

import base64
import hmac
import json
import logging
import os
import re
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import ClassVar

from .._content.local import FILE_MODE
from .._errors import InvalidReferenceError

logger = logging.getLogger("spoolgate")

FOLDER_ID = re.compile(r"[0-9a-f]{32}")
_QUESTION = re.compile(rb"([a-z]+) ([0-9a-f]{32}) (.+)")
GONE = "The upload is no longer in the spool."

_serving: ContextVar["Spool | None"] = ContextVar("spoolgate.spool", default=None)


class SetupError(InvalidReferenceError):
    """The app cannot use the spool. The message may name paths, so it is for logs only."""


def sign(key: bytes, message: bytes) -> bytes:
    return b"v1=" + hmac.digest(key, message, "sha256").hex().encode()


class Spool:
    _default: ClassVar["Spool | None"] = None

    def __init__(self, directory: str | os.PathLike[str] | None) -> None:
        directory = directory or os.environ.get("SPOOLGATE_SPOOL_DIR")
        self._directory = Path(directory).absolute() if directory else None
        self._is_proven = False

    @classmethod
    def of_the_app(cls) -> "Spool":
        """This request's spool, else the last middleware's, else the environment's."""
        return _serving.get() or cls._default or cls(None)

    def make_default(self) -> None:
        """For code that runs outside a request's context, such as a thread of the app's own."""
        if self._directory is not None:
            Spool._default = self

    @contextmanager
    def serving(self) -> Iterator[None]:
        """Marks a request as this spool's, since one process may hold several apps."""
        token = _serving.set(self)
        try:
            yield
        finally:
            _serving.reset(token)

    @property
    def directory(self) -> Path:
        if self._directory is None:
            raise SetupError("No spool folder is set: pass spool_dir or set SPOOLGATE_SPOOL_DIR.")
        return self._directory

    def locate(self, name: str) -> str:
        return f"{self.directory}/{name}"

    def key(self) -> bytes:
        """Read afresh each time: the gateway may create or replace the secret at any moment."""
        if secret := os.environ.get("SPOOLGATE_SECRET", "").strip():
            return os.fsencode(secret)
        if self._directory is None:
            raise SetupError(
                "No spool folder is set: pass spool_dir or set SPOOLGATE_SPOOL_DIR. With an "
                "object store, set SPOOLGATE_SECRET instead."
            )
        path = self.locate("secret")
        try:
            secret = _read(path).decode().strip()
        except (OSError, UnicodeDecodeError) as error:
            raise SetupError(
                f"Cannot read the secret {path} ({error}). Point spool_dir at the gateway's spool "
                "and run the app in the gateway's group, or set SPOOLGATE_SECRET for both."
            ) from error
        if not secret:
            raise SetupError(f"The secret {path} is empty.")
        return secret.encode()

    def accepted_keys(self) -> list[bytes]:
        """The key and, while a fleet changes it, the one before."""
        previous = os.environ.get("SPOOLGATE_PREVIOUS_SECRET", "").strip()
        return [self.key(), os.fsencode(previous)] if previous else [self.key()]

    def file_mode(self) -> int:
        """The gateway's `file_mode`, which it leaves in the spool unless it is the default."""
        try:
            return int(_read(self.locate("file_mode")), 8) & 0o777
        except (OSError, ValueError):  # With no spool folder too: SetupError is a ValueError.
            return FILE_MODE

    def answer_probe(self, nonce: bytes, store: bytes) -> bytes | None:
        """Prove that this app has the key and, on disk, can see the folder that `nonce` names."""
        folder_id = nonce.decode("latin-1")
        if not FOLDER_ID.fullmatch(folder_id) or store not in (b"", b"s3", b"azure"):
            return None
        keys = self.accepted_keys()
        if not store and not self._can_read(folder_id):
            return None
        return b", ".join(sign(key, b"spoolgate-probe:" + nonce) for key in keys)

    def signed_nonce(self, kind: bytes, question: bytes) -> bytes | None:
        """The nonce of a question from `spoolgate doctor`, if it is of this kind and is signed."""
        match = _QUESTION.fullmatch(question)
        if not match or match[1] != kind:
            return None
        message = b"spoolgate-%b-question:%b" % (kind, match[2])
        expected = [sign(key, message) for key in self.accepted_keys()]
        given = [signature.strip() for signature in match[3].split(b",")]
        is_signed = any(hmac.compare_digest(one, other) for one in expected for other in given)
        return match[2] if is_signed else None

    def signature(self, kind: bytes, nonce: bytes, answer: bytes) -> tuple[bytes, bytes]:
        """The header that goes with an answer to the doctor."""
        message = b"spoolgate-%b:%b:%b" % (kind, nonce, answer)
        signatures = (sign(key, message) for key in self.accepted_keys())
        return b"spoolgate-report-signature", b", ".join(signatures)

    def report(self, question: bytes) -> list[tuple[bytes, bytes]]:
        """The headers that tell `spoolgate doctor` what this app can do in the spool.

        A report names paths, so there are none unless the question is signed.
        """
        if not (nonce := self.signed_nonce(b"report", question)):
            return []
        facts: dict[str, object] = {"dir": None, "uid": os.geteuid(), "errors": {}}
        if self._directory is not None:
            facts["dir"] = os.fsencode(self._directory).decode(errors="replace")
            facts["errors"] = _try_folder(self.locate(nonce.decode()))
        report = base64.b64encode(json.dumps(facts).encode())
        return [(b"spoolgate-report", report), self.signature(b"report", nonce, report)]

    def _can_read(self, folder_id: str) -> bool:
        folder = self.locate(folder_id)
        if os.path.isdir(folder) and os.access(folder, os.R_OK | os.X_OK):
            self._is_proven = True
            return True
        # In a spool that has worked, a missing folder means that its client has just left.
        if self._is_proven and not os.path.lexists(folder) and os.path.isdir(self.directory):
            return False
        raise SetupError(
            f"The gateway's uploads cannot be read in {self.directory}. Point spool_dir at "
            "the gateway's spool and run the app in the gateway's group."
        )


def _try_folder(folder: str) -> dict[str, str]:
    """Do what an upload needs with the file `0`, and return why each step failed, if it did."""
    file, spare = f"{folder}/0", f"{folder}/spare"

    def write() -> None:
        os.mkdir(spare)
        os.rmdir(spare)

    def link() -> None:
        os.link(file, spare)
        os.unlink(spare)

    steps: dict[str, Callable[[], object]] = {
        "read": lambda: _read(file),
        "lock": lambda: Lease(folder).release(),
        "write": write,
        "link": link,
    }
    errors = {}
    for name, step in steps.items():
        try:
            step()
        except (OSError, InvalidReferenceError) as error:
            errors[name] = getattr(error.__cause__ or error, "strerror", None) or str(error)
    return errors


def _read(path: str) -> bytes:
    with open(path, "rb", buffering=0) as file:
        return file.readall()


class Lease:
    """A shared lock on a request's folder. The gateway removes no folder that has one."""

    def __init__(self, folder: str) -> None:
        import fcntl  # Not on Windows, where an app must still run without the gateway.

        try:
            descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
        except (FileNotFoundError, NotADirectoryError) as error:
            raise InvalidReferenceError(GONE) from error
        except PermissionError as error:
            raise SetupError(
                f"The uploads in {os.path.dirname(folder)} are not readable. "
                "Run the app in the gateway's group."
            ) from error

        def unlock() -> None:
            try:
                # Closing is not enough: a forked worker may have inherited the descriptor.
                fcntl.flock(descriptor, fcntl.LOCK_UN)
            finally:
                os.close(descriptor)

        # A finalizer, so that a request cancelled while it takes the lease cannot leak it.
        self.release = weakref.finalize(self, unlock)
        self.release.atexit = False
        try:
            fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError as error:
            # The gateway locks a folder exclusively only to remove it, so waiting is no use.
            self.release()
            raise InvalidReferenceError(GONE) from error
