"""An offer: the client's own request, with the manifest in its headers and the body held back.

The gateway makes one when the server closes the connection that it probed. It sends the body only
after a `100 Continue`, and only if the app has not said by then that it took the offer.
"""

import base64

from .._errors import InvalidReferenceError

OFFER = b"spoolgate-offer"
OFFER_SIGNATURE = b"spoolgate-offer-signature"
OFFER_HEADERS = (OFFER, OFFER_SIGNATURE, b"expect", b"connection")
"""What the gateway adds to the client's headers."""
TAKEN = (OFFER, b"taken")


def decode_offer(lines: bytes) -> bytes:
    try:
        # A server may join repeated headers with commas.
        return base64.b64decode(lines.translate(None, b", \t"), validate=True)
    except ValueError as error:
        raise InvalidReferenceError("The offer is not base64.") from error
