"""Makes Starlette's `max_body_size` judge the client's body, and not the manifest.

A limiter inside the middleware needs no help: it sees the restored Content-Length. The app-wide
one stands outside and has already seen the manifest's. Routes raise or lower the limit by
changing that same object, so it is corrected in place and left to refuse in its own way.
"""

from typing import Any

from .._asgi import Scope

_LIMIT_KEY = "starlette.max_body_size"
_LIMITER_KEY = "starlette._body_limit_responder"
_LIMITER_ATTRIBUTES = ("content_length", "max_body_size", "total_size", "receive_with_limit")


class AppBodyLimit:
    def __init__(self, scope: Scope) -> None:
        self._scope = scope
        self._size = 0
        limiter = scope.get(_LIMITER_KEY)
        known = all(hasattr(limiter, name) for name in _LIMITER_ATTRIBUTES)
        self._limiter: Any = limiter if known else None

    def exempt(self, size: int) -> None:
        """Let the next `size` bytes, which the app will not get, pass uncounted."""
        if self._limiter is not None:
            self._limiter.content_length = None
            self._limiter.total_size = -size

    def apply_to(self, size: int) -> None:
        self._size = size
        if self._limiter is not None:
            self._limiter.content_length = size
            self._limiter.total_size = 0

    async def check(self) -> None:
        """Call before each read of the body. Raises Starlette's 413 if the body is too large."""
        if self._limiter is not None:
            if self._size > self._limiter.max_body_size:
                await self._limiter.receive_with_limit()  # Raises before it reads.
            self._limiter.total_size = self._size
        elif (limit := self._scope.get(_LIMIT_KEY)) is not None and self._size > limit:
            # The limiter is private. If Starlette changes it, the limit must still hold.
            from starlette.exceptions import HTTPException

            raise HTTPException(413, "Content Too Large")
