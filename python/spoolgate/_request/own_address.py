"""Tells a gateway on the same machine which address its request came in on.

If that is the address that it connected to, no relay stands between it and the server. Only then
may it conclude anything from the way in which a connection ends.
"""

from .._asgi import Message, Scope, Send

# The gateway sets these on every request.
_FORWARDING = {b"x-request-id", b"x-forwarded-host", b"x-forwarded-proto"}


def came_through_gateway(scope: Scope) -> bool:
    return _FORWARDING.issubset([name for name, _ in scope["headers"]])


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
