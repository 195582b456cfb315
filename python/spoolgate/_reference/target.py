"""Whether a request is the one that a manifest was signed for.

Paths are compared decoded, as a router sees them, because servers differ in what they keep of
the raw form. Queries are compared as sent. An empty query is the same as none.
"""

from collections.abc import Mapping
from typing import Any
from urllib.parse import unquote

from .._asgi import Scope


def same_target(signed: str, actual: str) -> bool:
    return _split(signed) == _split(actual)


def scope_has_target(scope: Scope, signed: str) -> bool:
    signed_path, signed_query = _split(signed)
    if signed_query.encode() != scope.get("query_string", b""):
        return False

    # raw_path survives middleware that rewrites path. It is optional, and may include the query.
    raw_path = scope.get("raw_path")
    path = _split(raw_path.decode(errors="replace"))[0] if raw_path else scope["path"]
    # Some servers put their root path in front. Inside a Starlette mount, root_path has grown
    # by the mount's prefix, and the server's is app_root_path.
    root = scope.get("app_root_path", scope.get("root_path", ""))
    return path in (signed_path, root + signed_path, unquote(root) + signed_path)


def environ_has_target(environ: Mapping[str, Any], signed: str) -> bool:
    def text(key: str) -> str:
        return str(environ.get(key, "")).encode("latin-1", "replace").decode(errors="replace")

    signed_path, signed_query = _split(signed)
    # The raw target survives middleware that rewrites the path, but it is not in the standard.
    raw_path = _split(text("RAW_URI") or text("REQUEST_URI"))[0]
    paths = (text("SCRIPT_NAME") + text("PATH_INFO"), text("PATH_INFO"), raw_path)
    return signed_query == text("QUERY_STRING") and signed_path in paths


def _split(target: str) -> tuple[str, str]:
    path, _, query = target.partition("?")
    return unquote(path), query
