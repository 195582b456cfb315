"""Typed parameters, with the frameworks' own routers as the oracle."""

import random
from contextlib import suppress
from urllib.parse import quote
from uuid import UUID

import pytest
from django.urls.converters import DEFAULT_CONVERTERS
from django.urls.resolvers import RoutePattern
from litestar import Litestar, post
from litestar.exceptions import HTTPException as LitestarError
from litestar.utils import normalize_path
from pydantic import TypeAdapter
from starlette.routing import Match, Route
from werkzeug.exceptions import HTTPException as WerkzeugError
from werkzeug.routing import Map, Rule

TYPES = {"int": int, "float": float, "uuid": UUID}
AN_ID = "123e4567-e89b-12d3-a456-426614174000"
SEEDS = {
    "int": ["1", "0", "007", "10", "1.0", "-1", "1_000"],
    "float": ["1", "1.5", ".5", "1e3", "inf", "nan", "infinity", "-1.5"],
    "uuid": [AN_ID, AN_ID.replace("-", ""), f"{{{AN_ID}}}", f"urn:uuid:{AN_ID}"],
}
PIECES = [
    *"019+-_.,eExXaF{}: \t\r\x0b\x1c\x00\x85\xa0\u2003\u3000\ufeff",
    *"\u0661\uff11\U0001d7d9\u00b2\u2212\u0131\u0130",
    *["00", ".0", "0x", "urn:", "uuid:", "URN:"],
]


def routers(kind):
    """Each says whether it gives a value to the endpoint. Quart's router is Werkzeug's."""
    adapter, starlette = TypeAdapter(TYPES[kind]), Route(f"/{{v:{kind}}}", lambda request: None)
    signed = "" if kind == "uuid" else "(signed=True)"
    werkzeug = Map([Rule(f"/<{kind}{signed}:v>", endpoint="it")]).bind("localhost")

    async def endpoint() -> None: ...

    litestar = Litestar([post(f"/{{v:{kind}}}")(endpoint)], logging_config=None).asgi_router
    scope = {"type": "http", "method": "GET"}
    found = {
        "pydantic": lambda value: adapter.validate_python(value) is not None,
        "starlette": lambda value: (
            starlette.matches(scope | {"path": f"/{value}"})[0] == Match.FULL
        ),
        "werkzeug": lambda value: werkzeug.match(f"/{value}"),
        "litestar": lambda value: litestar.handle_routing(normalize_path(f"/{value}"), "POST"),
    }
    if kind in DEFAULT_CONVERTERS:
        found["django"] = RoutePattern(f"<{kind}:v>", is_endpoint=True).match
    return found


def takes(router, value):
    with suppress(ValueError, LitestarError, WerkzeugError):
        return bool(router(value))
    return False


def mutations(kind, count):
    rng = random.Random(19)
    for _ in range(count):
        value = rng.choice(SEEDS[kind])
        for _ in range(rng.randrange(4)):
            at = rng.choice([0, len(value), rng.randrange(len(value))])
            value = value[:at] + rng.choice(PIECES) + value[at + rng.randrange(2) :]
        yield value.upper() if rng.random() < 0.1 else value


@pytest.fixture(scope="module")
def gateway(module_servers):
    config = "".join(f'[[route]]\npath = "/{it}/{{v:{it}}}/up"\nmax_body = 0\n' for it in TYPES)
    return module_servers.gateway(module_servers.upstream(), config)


def has_rules(gateway, kind, value):
    return gateway.request("POST", f"/{kind}/{quote(value, safe='')}/up", body=b"x").status == 413


@pytest.mark.parametrize("kind", TYPES)
def test_parameter_takes_all_that_a_framework_takes(gateway, kind):
    values, taken = sorted(set(mutations(kind, 6000))), set()
    for name, router in routers(kind).items():
        own = {value for value in values if takes(router, value)}
        assert 5 < len(own) < len(values), f"{name} tells no values apart"
        taken |= own
    assert [value for value in sorted(taken) if not has_rules(gateway, kind, value)] == []


@pytest.mark.parametrize("kind", TYPES)
@pytest.mark.parametrize(
    "value", ["me", "new", "1a", "v1", "2024-01-01", "1.2.3", "-", "e", "face"]
)
def test_parameter_takes_no_ordinary_name(gateway, kind, value):
    assert not has_rules(gateway, kind, value)
