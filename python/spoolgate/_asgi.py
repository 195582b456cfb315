"""The little of ASGI that the package needs, so that it depends on no framework."""

import asyncio
import importlib
from collections.abc import Awaitable, Callable, MutableMapping
from typing import Any, TypeVar, cast

Scope = MutableMapping[str, Any]
Message = MutableMapping[str, Any]
Receive = Callable[[], Awaitable[Message]]
Send = Callable[[Message], Awaitable[None]]
App = Callable[[Scope, Receive, Send], Awaitable[None]]
Headers = list[tuple[bytes, bytes]]

T = TypeVar("T")


def header_values(scope: Scope, name: bytes) -> list[bytes]:
    return [value for key, value in scope["headers"] if key.lower() == name]


def remove_headers(scope: Scope, *names: bytes) -> None:
    scope["headers"] = [(key, value) for key, value in scope["headers"] if key.lower() not in names]


async def respond(send: Send, status: int, headers: Headers, body: bytes = b"") -> None:
    await send({"type": "http.response.start", "status": status, "headers": headers})
    await send({"type": "http.response.body", "body": body})


async def in_thread(function: Callable[..., T], *args: object) -> T:
    """Run blocking work off the event loop, under asyncio or Trio."""
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        run = importlib.import_module("trio").to_thread.run_sync
    else:
        run = asyncio.to_thread
    return cast(T, await run(function, *args))
