"""Gateways that share their counts, and uploads that keep a place."""

from harness import request_bytes, wait_until

UP = "spoolgate_valkey_up"
FALLBACKS = "spoolgate_valkey_fallbacks_total"
NO_PLACE = (429, "too_many_uploads")
TOO_OFTEN = (429, "rate_limited")
WARNING = "cannot use Valkey"


def config(url, settings):
    """The route `up` has these settings, and no other has a limit."""
    fleet = f'[fleet]\nvalkey = "{url}"' if url else ""
    route = f'[[route]]\nname = "up"\npath = "/up"\n{settings}'
    return f'trusted_proxies = ["127.0.0.1"]\n{fleet}\n{route}\n'


def start(servers, url, settings, count=2, **process):
    upstream = servers.upstream()
    return [servers.gateway(upstream, config(url, settings), **process) for _ in range(count)]


def post(gateway, client="192.0.2.1"):
    return gateway.request("POST", "/up", {"X-Forwarded-For": client}, b"x")


def begin(servers, gateway, client="192.0.2.1"):
    """An upload that was admitted, and has yet to send its one byte."""
    headers = {"X-Forwarded-For": client, "Expect": "100-continue", "Content-Length": 1}
    upload = servers.enter_context(gateway.connect())
    upload.send(request_bytes("POST", "/up", headers))
    assert upload.response().status == 100
    return upload


def finish(upload):
    upload.send(b"x")
    assert upload.response().status == 200


def wait_for_places(valkey, count):
    # Well below the time in which a place expires by itself.
    wait_until(lambda: valkey.places() == count, f"{count} places in Valkey", timeout=5)
