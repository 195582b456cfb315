"""One server of each kind of store for the whole run, started for the first test that needs it.

The main pytest process owns them, so that they outlast any one worker. A test that stops or
freezes its store starts one of its own.
"""

import functools
import threading
import traceback

from .client import Client
from .process import START_TIMEOUT
from .tools import require

PROGRAMS = {"rclone": "rclone", "seaweed": "weed", "azurite": "azurite-blob"}


def keep_stores(servers):
    """Returns an address at which `GET /KIND` gives the address of that store."""
    lock = threading.Lock()

    # The clients take a second to import, which most short runs need not spend.
    @functools.cache
    def start(kind):
        from .azurite import Azurite
        from .seaweed import Seaweed
        from .stores import Store

        special = {"seaweed": Seaweed, "azurite": Azurite}
        return special[kind](servers) if kind in special else Store(servers, kind)

    def answer(peer, request):
        try:
            with lock:
                address = start(request.target.lstrip("/")).address
        except Exception:
            peer.respond(500, body=traceback.format_exc().encode())
        else:
            peer.respond(body=address.encode())

    return servers.upstream(answer).address


def shared_store(keeper, kind):
    """It has `bucket()` and the rest of a store, but no process to stop."""
    from .azurite import AzureAccount
    from .stores import S3Account

    if kind in PROGRAMS:
        require(PROGRAMS[kind])
    with Client(keeper) as client:
        client.sock.settimeout(START_TIMEOUT)
        response = client.request("GET", f"/{kind}")
    text = response.body.decode()
    assert response.status == 200, text
    return AzureAccount(text) if kind == "azurite" else S3Account(kind, text)
