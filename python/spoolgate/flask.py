"""Flask: `Spoolgate(app)`."""

import io
import os
from typing import IO, Any

from flask import Flask, Request
from werkzeug.datastructures import FileStorage
from werkzeug.formparser import FormDataParser
from werkzeug.wsgi import LimitedStream

from ._body.markers import Markers
from ._body.reader import BodyReader
from ._body.state import RequestState
from ._files.save import save
from ._handoff.order import wrappers_outside
from ._reference.manifest import Manifest
from ._versions import require
from ._wsgi import SpoolgateWSGIMiddleware

__all__ = ["Spoolgate"]

require("Flask", "Werkzeug")


class Spoolgate:
    """Gives the app the uploads that the gateway spooled. Set it up after any WSGI middleware.

    `spool_dir` is the gateway's spool folder, by default `SPOOLGATE_SPOOL_DIR` in the app's config
    or in the environment.
    """

    def __init__(
        self, app: Flask | None = None, spool_dir: str | os.PathLike[str] | None = None
    ) -> None:
        self._spool_dir = spool_dir
        if app is not None:
            self.init_app(app)

    def init_app(self, app: Flask) -> None:
        if "spoolgate" in app.extensions:
            return
        app.extensions["spoolgate"] = self
        app.request_class = _extend(app.request_class)
        spool_dir = self._spool_dir or app.config.get("SPOOLGATE_SPOOL_DIR")
        middleware = SpoolgateWSGIMiddleware(app.wsgi_app, spool_dir)
        middleware._framework_app = app
        middleware._handoff.find_outside = lambda: wrappers_outside(app.wsgi_app, middleware)
        app.wsgi_app = middleware  # type: ignore[method-assign]


class _FileStorage(FileStorage):
    def save(self, dst: Any, buffer_size: int = 16384) -> None:
        if not save(self, dst):
            super().save(dst, buffer_size)


def _extend(base: type[Request]) -> type[Request]:
    def make_form_data_parser(self: Request) -> FormDataParser:
        parser = base.make_form_data_parser(self)
        factory = getattr(parser.stream_factory, "__module__", "")
        # A parser or a file stream of the app's own must be given the real bytes.
        if type(parser) is not FormDataParser or not factory.startswith("werkzeug."):
            return parser
        return _Parser(parser, RequestState.of(self.environ))

    return type(base.__name__, (base,), {"make_form_data_parser": make_form_data_parser})


class _Parser(FormDataParser):
    def __init__(self, stock: FormDataParser, state: RequestState) -> None:
        vars(self).update(vars(stock))
        self._state = state

    def parse(self, stream: IO[bytes], mimetype: str, *args: Any, **kwargs: Any) -> Any:
        def parse(source: IO[bytes]) -> Any:
            return FormDataParser.parse(self, source, mimetype, *args, **kwargs)

        manifest, reader = self._state.manifest, self._state.reader
        is_form = mimetype == "multipart/form-data"
        if is_form and manifest and manifest.multipart and reader and reader.is_unread:
            parsed = _parse_by_reference(parse, stream, manifest, reader)
        else:
            parsed = parse(stream)
        for _, upload in parsed[2].items(multi=True):
            upload.__class__ = _FileStorage
        return parsed


def _parse_by_reference(
    parse: Any, stream: IO[bytes], manifest: Manifest, reader: BodyReader
) -> Any:
    # Werkzeug has compared the real Content-Length with the limit before it made this stream.
    source: object = stream
    if (getattr(stream, "_stream", None) if type(source) is LimitedStream else source) is reader:
        reader.skip()
    elif changed := reader.consume(stream):
        return parse(changed)

    markers = Markers(manifest)
    rest, fields, files = parse(io.BytesIO(markers.body))
    uploads = [upload for _, upload in files.items(multi=True)]
    spooled = markers.exchange([upload.stream for upload in uploads])
    if spooled is None:
        return parse(BodyReader(reader.body))
    for upload, file in zip(uploads, spooled, strict=True):
        upload.stream = file
    return rest, fields, files
