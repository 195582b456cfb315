"""Tells a gateway on the same machine which address its request came in on.

If that is the address that it connected to, no relay stands between it and the server. Only then
may it conclude anything from the way in which a connection ends.
"""

import re

from .._asgi import Message, Scope, Send

# The gateway sets these on every request, and so do some other proxies.
_FORWARDING = {b"x-request-id", b"x-forwarded-host", b"x-forwarded-proto"}
_OWN_HEADERS = (b"spoolgate-", b"x-forwarded-content-length")
_OWN_ID = re.compile(rb"[0-9a-f]{32}")
_OWN_ORDER = [b"x-forwarded-host", b"x-request-id", b"x-forwarded-proto"]
_ADDED_LATER = {
    *(b"traceparent", b"tracestate", b"sentry-trace", b"content-length", b"transfer-encoding"),
    *(b"x-forwarded-method", b"x-forwarded-uri"),
}


def came_through_proxy(scope: Scope) -> bool:
    return _FORWARDING.issubset([name for name, _ in scope["headers"]])


def bears_gateways_mark(scope: Scope) -> bool:
    """Another proxy would pass the address on to its clients.

    The gateway does not name itself in a plain request, but it ends the headers with three in an
    order of its own. Earlier releases end them with their id. nginx puts its own headers first,
    and other proxies write ids in other forms.
    """
    headers = [header for header in scope["headers"] if header[0] not in _ADDED_LATER]
    if [name for name, _ in headers[-3:]] == _OWN_ORDER:
        return True
    last, value = headers[-1]
    if last == b"x-request-id" and _OWN_ID.fullmatch(value):
        return True
    return any(name.startswith(_OWN_HEADERS) for name, _ in headers)


def telling_own_address(scope: Scope, send: Send) -> Send:
    host, port = scope.get("server") or ("", 0)
    if port is None:
        address = f"unix:{host}"
    elif host.startswith("127.") or host == "::1":
        address = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
    else:
        return send
    header = (b"spoolgate-server", address.encode("ascii", "replace"))

    async def send_with_address(message: Message) -> None:
        if message["type"] == "http.response.start":
            message = {**message, "headers": [*message.get("headers", ()), header]}
        await send(message)

    return send_with_address
