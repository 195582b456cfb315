"""Middleware of an app's own. If `X-Layer` asks, it counts the body, or also rewrites it."""

import io

counted = []


def passing(chunk, action):
    counted.append(len(chunk))
    return chunk.replace(b"\xfe", b"\xfd") if action == "rewrite" else chunk


class Input(io.RawIOBase):
    def __init__(self, stream, action):
        self._stream, self._action = stream, action

    def readinto(self, buffer):
        chunk = passing(self._stream.read(len(buffer)), self._action)
        buffer[: len(chunk)] = chunk
        return len(chunk)


def wsgi_layer(app):
    def layer(environ, start_response):
        counted.clear()
        if action := environ.get("HTTP_X_LAYER"):
            environ["wsgi.input"] = Input(environ["wsgi.input"], action)
        return app(environ, start_response)

    return layer


def asgi_layer(app):
    async def layer(scope, receive, send):
        counted.clear()
        action = dict(scope.get("headers", ())).get(b"x-layer", b"").decode()

        async def receive_through():
            message = await receive()
            return message | {"body": passing(message.get("body", b""), action)}

        await app(scope, receive_through if action else receive, send)

    return layer
