"""Django, with the REST framework and Ninja. Use these two in place of Django's own."""

import os
from typing import IO, Any

import django
from django.conf import settings
from django.core import wsgi
from django.core.handlers.asgi import ASGIHandler

from ._body.reader import BodyReader
from ._body.replay import Replay
from ._body.state import RequestState
from ._django.handler import UploadHandler
from ._middleware import SpoolgateMiddleware
from ._versions import require
from ._wsgi import SpoolgateWSGIMiddleware

__all__ = ["UploadHandler", "get_asgi_application", "get_wsgi_application"]

require("Django")

_STOCK_HANDLER = "django.core.files.uploadhandler.TemporaryFileUploadHandler"


def get_wsgi_application(
    spool_dir: str | os.PathLike[str] | None = None,
) -> SpoolgateWSGIMiddleware:
    """`spool_dir` is the gateway's spool folder, by default `SPOOLGATE_SPOOL_DIR`."""
    application = wsgi.get_wsgi_application()
    _install_handler()
    return SpoolgateWSGIMiddleware(application, spool_dir)


def get_asgi_application(spool_dir: str | os.PathLike[str] | None = None) -> SpoolgateMiddleware:
    """`spool_dir` is the gateway's spool folder, by default `SPOOLGATE_SPOOL_DIR`."""
    django.setup(set_prefix=False)
    _install_handler()
    application: Any = _ASGIHandler()
    return SpoolgateMiddleware(application, spool_dir, wrap_form=False)


def _install_handler() -> None:
    settings.FILE_UPLOAD_HANDLERS = [
        f"{__name__}.UploadHandler" if name == _STOCK_HANDLER else name
        for name in settings.FILE_UPLOAD_HANDLERS
    ]


class _ASGIHandler(ASGIHandler):
    """Django's own writes each body to a temporary file before it looks at the request."""

    async def read_body(self, receive: Any) -> IO[bytes]:
        replay = getattr(receive, "__self__", None)
        if not (isinstance(replay, Replay) and replay.is_unread):
            return await super().read_body(receive)
        with replay.skipping():
            await receive()
        return BodyReader(replay.body)

    def create_request(self, scope: Any, body_file: IO[bytes]) -> Any:
        if isinstance(body_file, BodyReader):
            RequestState.of(scope).reader = body_file
        return super().create_request(scope, body_file)
