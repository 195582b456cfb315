"""What each part of the hand-over buys: the same work with it and without it."""

import http.client
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from statistics import mean

from .. import curl, servers
from ..keepers import Keeper
from ..lab import Lab
from ..payload import CONTENT_TYPE, Payload, random_form
from ..process import HOST, free_port
from ..results import MILLISECONDS, SECONDS, Result, Row, Series
from ..rounds import alternate
from ..scale import KIB, MIB
from .uploads import race, times, title

UVICORN = "uvicorn --factory benches.muted_apps:fastapi_app --no-access-log --port {port}"
RECYCLING = f"{UVICORN} --workers 2 --limit-max-requests 100"
GUNICORN = "gunicorn benches.muted_apps:flask_app() --timeout 300 --bind " + HOST + ":{port}"
ROUTES = """
[defaults]
max_body = "20GiB"
mode = "spool"
handoff = "{handoff}"
wait_for_app = "30s"

[[route]]
path = "/count"
mode = "buffer"
"""
STOCK = "As it is"


def each_part(lab: Lab) -> Iterator[Result]:
    """The probe, its cached answer, the held-back body, the offer and early hints."""
    stock, unheld = _start(lab, UVICORN), _start(lab, UVICORN, "spoolgate-server")
    sides = {
        STOCK: stock,
        "A probe for each upload": _start(lab, UVICORN, "spoolgate-accept"),
        "No probe": _start(lab, UVICORN, handoff="manifest"),
    }
    yield from _small(lab, "One file of 300 KiB, read", "read", 300 * KIB, sides)
    sides = {STOCK: stock, "Never held back": unheld}
    yield from _small(lab, "A plain body of 100 KiB", "count", 100 * KIB, sides)

    count, payload = 4 * lab.scale.small_uploads, random_form(lab, 100 * KIB)
    for name, hidden in ((STOCK, ""), ("Never held back", "spoolgate-server")):
        lost = _failures(_start(lab, RECYCLING, hidden), "/count", payload, count, clients=8)
        yield f"{name}: {lost} of {count} bodies failed while workers were recycled."

    sides = {STOCK: _start(lab, GUNICORN), "No offer": _start(lab, GUNICORN, "spoolgate-accept")}
    offered, copied = times(race(lab, sides), *sides)
    yield Row(f"{title(lab)} to gunicorn's sync worker", SECONDS, offered, copied, as_speed=True)

    count, payload = 2 * lab.scale.rounds, random_form(lab, 16 * MIB)
    for name, side in ((STOCK, sides[STOCK]), ("No early hints", _start(lab, GUNICORN, "hints"))):
        lost = _failures(side, "/slow", payload, count, clients=1)
        yield f"{name}: {lost} of {count} responses of a slow view were cut short."


def _start(lab: Lab, command: str, hidden: str = "", handoff: str = "auto") -> Keeper:
    storage, port = lab.folder(), free_port()
    env = {**servers.PYTHON_PATH, "TMPDIR": str(storage), "HIDDEN_HEADER": hidden}
    app = lab.start([sys.executable, "-m", *command.format(port=port).split()], port, storage, env)
    front = servers.gateway(lab, app, ROUTES.format(handoff=handoff), spool=storage / "spool")
    return Keeper(front, app, storage)


def _small(lab: Lab, work: str, path: str, size: int, sides: dict[str, Keeper]) -> Sequence[Row]:
    payload = random_form(lab, size)

    def measure(side: Keeper, _warming_up: bool) -> float:
        replies = curl.post(f"{side.front.url}/{path}", payload, lab.scale.small_uploads // 2)
        return mean(reply.seconds for reply in replies)

    runs = {name: partial(measure, side) for name, side in sides.items()}
    stock, *others = (Series(*each) for each in alternate(runs, 2 * lab.scale.rounds - 1).items())
    return [Row(work, MILLISECONDS, stock, other, as_speed=True) for other in others]


def _failures(side: Keeper, path: str, payload: Payload, count: int, clients: int) -> int:
    body = payload.body.path.read_bytes()

    def fails(_: int) -> bool:
        connection = http.client.HTTPConnection(side.front.address, timeout=60)
        try:
            connection.request("POST", path, body, {"Content-Type": CONTENT_TYPE})
            response = connection.getresponse()
            response.read()
        except (OSError, http.client.HTTPException):
            return True
        finally:
            connection.close()
        return response.status != 200

    with ThreadPoolExecutor(clients) as pool:
        return sum(pool.map(fails, range(count)))
