"""The app's side of a handoff, for ASGI and WSGI alike: the probe, verification and the lease."""

import json
import os
from collections.abc import Callable
from dataclasses import dataclass

from .._asgi import Headers
from .._content.local import StoredContent
from .._errors import InvalidReferenceError, SignatureError
from .._reference.manifest import MEDIA_TYPE, REDIRECTED, Manifest, take_lease, verify
from .._reference.offer import TAKEN, decode_offer
from .._reference.spool import Lease, SetupError, Spool, logger
from .order import ADD_IT_LAST

PROBE = b"spoolgate-probe"
STORE = b"spoolgate-store"
SIGNATURE = b"spoolgate-signature"
MANIFEST_HEADERS = (b"content-type", b"content-length", b"transfer-encoding", SIGNATURE)
"""These describe the manifest, and not the client's body."""
INCOMPLETE = "The manifest is incomplete."

_ACCEPT = b"spoolgate-accept"
_COPIED = b"spoolgate-copied"
_WRONG_SECRET = (
    "A manifest's signature does not match this app's secret. Unless the manifest was forged, the "
    "gateway has another secret: give both the same SPOOLGATE_SECRET, or unset it for both and "
    "point spool_dir at the gateway's spool."
)

HasTarget = Callable[[str], bool]


def is_manifest_type(content_type: bytes) -> bool:
    return content_type.partition(b";")[0].strip().lower() == MEDIA_TYPE


@dataclass
class Reference:
    """A verified manifest, whose files stay in the spool until `release`."""

    manifest: Manifest
    lease: Lease | None
    was_offered: bool

    def clients_headers(self) -> Headers:
        headers = [(b"content-length", b"%d" % self.manifest.size)]
        if self.manifest.content_type is not None:
            headers.insert(0, (b"content-type", self.manifest.content_type.encode("latin-1")))
        return headers

    def notes(self) -> Headers:
        """What the response's head tells the gateway, as things stand now."""
        notes = [TAKEN] if self.was_offered else []
        files = self.manifest.files
        contents = (file._content for file in files)
        # A raw body that is read needs no parser, so nothing says that it was copied.
        usages = (file._usage for file in files if self.manifest.multipart)
        if any(usage.was_replayed and not usage.was_adopted for usage in usages):
            notes.append((_COPIED, b"parse"))
        elif any(isinstance(each, StoredContent) and each.needed_copy for each in contents):
            notes.append((_COPIED, b"move"))
        return notes

    def release(self) -> None:
        if self.lease is not None:
            self.lease.release()


class Handoff:
    def __init__(self, spool_dir: str | os.PathLike[str] | None) -> None:
        self.spool = Spool(spool_dir)
        self.spool.make_default()
        self.find_outside: Callable[[], list[str]] = list
        """Set by an adapter that can name the middleware which runs before ours."""
        self.has_met_gateway = False
        self._warned: set[str] = set()

    def survey_nonce(self, probe: bytes) -> bytes | None:
        """None unless the doctor asks for the app's endpoints, which no client may see."""
        try:
            return self.spool.signed_nonce(b"survey", probe)
        except SetupError:
            return None

    def survey_headers(self, nonce: bytes, survey: bytes) -> Headers:
        return [
            (b"content-type", b"application/json"),
            (b"content-length", b"%d" % len(survey)),
            self.spool.signature(b"survey", nonce, survey),
        ]

    def answer_probe(self, nonce: bytes, store: bytes, accepts: bytes) -> Headers:
        """The headers of the 204."""
        report = []
        try:
            report = self.spool.report(nonce)
            answer = self.spool.answer_probe(nonce, store)
        except SetupError as error:
            self._warn_once(f"{error} Until then, uploads are copied to the app.")
            answer = None
        if not answer:
            return report
        return [(PROBE, answer), (_ACCEPT, accepts)] if accepts else [(PROBE, answer)]

    def take_manifest(
        self, body: bytes, signature: bytes, method: str, has_target: HasTarget
    ) -> Reference:
        """Raises `InvalidReferenceError`, for `refusal`."""
        if not body:
            raise SetupError(f"Other middleware has consumed a manifest. {ADD_IT_LAST}")
        return Reference(*self._accept(body, signature, method, has_target), was_offered=False)

    def take_offer(
        self, lines: bytes, signature: bytes, method: str, has_target: HasTarget
    ) -> Reference | None:
        """None for a bad offer. The request is the client's own, so it can still be served."""
        try:
            accepted = self._accept(decode_offer(lines), signature, method, has_target)
        except SetupError as error:
            self._warn_once(f"{error} Until then, uploads are copied to the app.")
            return None
        except InvalidReferenceError:
            return None
        return Reference(*accepted, was_offered=True)

    def refusal(self, error: InvalidReferenceError, signature: bytes) -> tuple[Headers, bytes]:
        """The headers and body of the 403."""
        detail = str(error)
        if isinstance(error, SetupError):
            self._warn_once(f"{error} Until then, manifests are refused.")
            detail = "The app is not set up to use the spool; see its log."
        problem = {"status": 403, "title": "Forbidden", "code": "invalid_reference"}
        body = json.dumps({**problem, "detail": detail}).encode()
        headers = [
            (b"content-type", b"application/problem+json"),
            (b"content-length", b"%d" % len(body)),
            (b"spoolgate-refused", signature),
        ]
        return headers, body

    def check_order(self, outside: list[str] | None = None) -> None:
        if names := outside or self.find_outside():
            self._warn_once(
                f"Other middleware runs first ({', '.join(names)}). If it reads or limits request "
                f"bodies, it gets a manifest in place of each large upload. {ADD_IT_LAST}"
            )

    def _accept(
        self, body: bytes, signature: bytes, method: str, has_target: HasTarget
    ) -> tuple[Manifest, Lease | None]:
        try:
            manifest = verify(self.spool, body, signature)
        except SignatureError:
            self._warn_once(_WRONG_SECRET)
            raise
        self.has_met_gateway = True
        if manifest.method != method or not has_target(manifest.target):
            raise InvalidReferenceError(REDIRECTED)
        return manifest, take_lease(manifest)

    def _warn_once(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            logger.warning("spoolgate: %s", message)
