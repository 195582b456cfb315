"""No framework. Run as a script, it is served by wsgiref."""

import json
import sys
from wsgiref.simple_server import make_server

from common import IS_STOCK, note_run, summary

from spoolgate import SpoolgateWSGIMiddleware


def plain(environ, start_response):
    note_run(environ["REQUEST_METHOD"])
    if environ["PATH_INFO"].endswith("/fail"):
        raise RuntimeError("asked for")
    start_response("200 OK", [("Content-Type", "application/json")])
    return respond(environ)


def respond(environ):
    """It reads late, as a streamed response may."""
    size, stream = int(environ.get("CONTENT_LENGTH") or 0), environ["wsgi.input"]
    body = stream.readline(size)
    body += stream.read(size - len(body))
    strays = [key for key in environ if key.startswith(("HTTP_SPOOLGATE", "HTTP_EXPECT"))]
    seen = summary(body) | {"type": environ.get("CONTENT_TYPE"), "strays": strays}
    yield json.dumps({"seen": seen}).encode()


app = plain if IS_STOCK else SpoolgateWSGIMiddleware(plain)

if __name__ == "__main__":
    make_server(sys.argv[1], int(sys.argv[2]), app).serve_forever()
