"""Paths to try on a router. They are guesses, and the router says where each one leads.

In a shape, `FREE` stands before each character that a pattern leaves open.
"""

import importlib
import re
import sys
from collections.abc import Iterator
from itertools import islice, product
from typing import Any

FREE = "\0"
UUID = "abcdef00-0000-4000-8000-000000000000"

_parser = importlib.import_module("re._parser" if sys.version_info >= (3, 11) else "sre_parse")
_MOST_SHAPES = 32
_CHARACTERS = "1aA-_.x"
_CATEGORIES = {"DIGIT": r"\d", "SPACE": r"\s", "WORD": r"\w"}
_VALUES = ["1", "a", "1.5", UUID, UUID.upper(), "2000-01-01", "a.b", "a/b", "a/b/c/d/e", ""]
_PARAMETER = re.compile(r"\{\w+(?::(\w+))?\}")
_FREE_RUN = re.compile(f"(?:{FREE}.)+")


def free(text: str) -> str:
    return "".join(FREE + character for character in text)


def plain(shape: str) -> str:
    return shape.replace(FREE, "")


def of_regex(regex: str) -> list[str]:
    """A shape for each alternative and each optional piece, up to a limit."""
    return _of_sequence(_parser.parse(regex))


def joined(*choices: list[str]) -> list[str]:
    return list(islice(map("".join, product(*choices)), _MOST_SHAPES))


def of_template(template: str) -> str:
    """For the syntax of the gateway and of Litestar."""
    values = {"uuid": UUID, "float": "1.5", "date": "2000-01-01", "time": "00:00"}
    values["datetime"] = "2000-01-01T00:00"
    return _PARAMETER.sub(lambda found: free(values.get(found[1], "1")), template)


def under_template(template: str, shapes: list[str]) -> Iterator[str]:
    """Paths that may fit both a route of the gateway and an endpoint of the app."""
    own = of_template(template).rstrip("/")
    yield from (own or "/", f"{own}/")
    ours, spans = own.split("/"), template.rstrip("/").endswith(":path}")
    for shape in shapes:
        theirs = shape.rstrip("/").split("/")
        head = ours[:-1] if spans else ours
        is_long_enough = len(theirs) >= len(head) if spans else len(theirs) == len(head)
        pairs = list(zip(head, theirs, strict=False))
        # `/{language}/form` and `/doc/{name}` share a path, but only by chance.
        is_wider = all(a == b or FREE in a for a, b in pairs)
        is_narrower = all(a == b or FREE in b for a, b in pairs)
        if is_long_enough and (is_wider or is_narrower):
            rest = [*theirs[len(head) :], *([""] if shape.endswith("/") else [])]
            yield "/".join([b if FREE in a else a for a, b in pairs] + rest)
            yield "/".join([a if FREE in b else b for a, b in pairs] + rest)


def with_other_values(shape: str) -> Iterator[str]:
    for run in _FREE_RUN.finditer(shape):
        yield from (shape[: run.start()] + value + shape[run.end() :] for value in _VALUES)


def with_other_spelling(shape: str) -> Iterator[str]:
    """What a regex takes that lacks an anchor, ignores case or has a bare dot."""
    path = plain(shape)
    yield from (f"{path}x", f"{path.rstrip('/')}/x", f"/x{path}", f"/x{path[1:]}", path.upper())
    for slash in list(re.finditer("/", path.rstrip("/")))[1:]:
        yield f"{path[: slash.end()]}x{path[slash.end() :]}"
    yield path.replace(".", "x")


def _of_sequence(items: Any) -> list[str]:
    return joined(*(_of_item(str(kind), value) for kind, value in items))


def _of_item(kind: str, value: Any) -> list[str]:
    if kind == "LITERAL":
        return [chr(value)]
    if kind == "SUBPATTERN":
        return _of_sequence(value[-1])
    if kind == "BRANCH":
        return [shape for branch in value[1] for shape in _of_sequence(branch)]
    if kind.endswith("_REPEAT"):
        least, most, inner = value
        shapes = [shape * max(least, 1) for shape in _of_sequence(inner)]
        return [*shapes, ""] if (least, most) == (0, 1) else shapes
    if kind == "IN":
        return [free(_member(value))]
    # Anchors and look-arounds take no room.
    return [free("1")] if kind in ("ANY", "NOT_LITERAL") else [""]


def _member(items: Any) -> str:
    """A character of a class such as `[^/.]`."""
    pieces, named = [], ""
    for kind, value in items:
        if str(kind) == "NEGATE":
            pieces.append("^")
        elif str(kind) == "CATEGORY":
            escape = _CATEGORIES[str(value).rpartition("_")[2]]
            pieces.append(escape.upper() if "NOT" in str(value) else escape)
        else:
            ends = [*map(chr, value if str(kind) == "RANGE" else [value])]
            pieces.append("-".join(map(re.escape, ends)))
            named += ends[0]
    found = re.search(f"[{''.join(pieces)}]", _CHARACTERS + named)
    return found[0] if found else ""
