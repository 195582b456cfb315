"""An offer: the client's own request, with the manifest in its headers and the body held back.

The gateway makes one when the server closes the connection that it probed. It sends the body only
after a `100 Continue`, which a server writes when the app first calls `receive`.
"""

import base64

from .._asgi import Message, Scope, Send, header_values, remove_headers
from .._errors import InvalidReferenceError

_OFFER = b"spoolgate-offer"
_SIGNATURE = b"spoolgate-offer-signature"


def is_offer(scope: Scope) -> bool:
    return bool(header_values(scope, _OFFER))


def take_offer(scope: Scope) -> tuple[bytes, bytes]:
    """Return the manifest and its signature, and leave the client's own headers in `scope`."""
    lines = b"".join(header_values(scope, _OFFER))
    signature = b",".join(header_values(scope, _SIGNATURE))
    remove_headers(scope, _OFFER, _SIGNATURE, b"expect", b"connection")
    try:
        # A server may join repeated headers with commas.
        return base64.b64decode(lines.translate(None, b", \t"), validate=True), signature
    except ValueError as error:
        raise InvalidReferenceError("The offer is not base64.") from error


def confirming(send: Send) -> Send:
    """Tells the gateway, in the response, that the app got the upload by reference."""

    async def send_confirmed(message: Message) -> None:
        if message["type"] == "http.response.start":
            message = {**message, "headers": [*message.get("headers", ()), (_OFFER, b"taken")]}
        await send(message)

    return send_confirmed
