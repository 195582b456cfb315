"""Files whose headers every parser reads alike, so that Starlette need not parse them.

Parsing a part's headers takes Starlette longer than all else that a small file costs.
"""

import re
from typing import NamedTuple

import starlette.requests

_FORM_TYPE = re.compile(r"multipart/form-data; ?boundary=([-\w.]+)", re.ASCII)
# Nothing that a parser might unescape, split at or trim.
_NAME = rb'"([^\x00-\x1f\x7f"\\;%<=]{1,255})"'
_HEADERS = re.compile(
    rb"(?i:content-disposition): (form-data; name=%b; filename=%b)\r\n" % (_NAME, _NAME)
    + rb"(?:(?i:content-type): ([-\w.+/]{1,255})\r\n)?\r\n"
)


class PlainHead(NamedTuple):
    name: str
    filename: str
    headers: list[tuple[bytes, bytes]]


def has_stock_parser(request: starlette.requests.Request) -> bool:
    """False if the app has changed how forms are parsed, as to set a limit or to clean names."""
    parser = vars(starlette.requests).get("MultiPartParser", object)
    functions = [
        getattr(type(request), "_get_form", None),
        *filter(callable, vars(parser).values()),
    ]
    modules = {getattr(function, "__globals__", {}).get("__name__") for function in functions}
    return modules == {"starlette.requests", "starlette.formparsers"}


def delimiter_of(content_type: str | None) -> bytes | None:
    """None unless the type has a boundary and nothing else, such as a charset for the names."""
    match = _FORM_TYPE.fullmatch(content_type or "")
    return b"\r\n--%b\r\n" % match[1].encode() if match else None


def plain_head(head: bytes, delimiter: bytes) -> PlainHead | None:
    match = _HEADERS.fullmatch(head, len(delimiter)) if head.startswith(delimiter) else None
    if match is None:
        return None
    disposition, name, filename, content_type = match.groups()
    headers = [(b"content-disposition", disposition)]
    if content_type:
        headers.append((b"content-type", content_type))
    try:
        return PlainHead(name.decode(), filename.decode(), headers)
    except UnicodeDecodeError:
        return None
