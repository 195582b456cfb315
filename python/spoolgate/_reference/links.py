"""Signed links to the files of a `[[files]]` folder.

Links outlive releases, so what is signed here never changes. See `docs/reference/manifest.md`.
"""

import hmac
import os
import time
from datetime import timedelta
from urllib.parse import quote, urlencode

from .spool import SetupError, Spool

_LONGEST = 2**63  # The gateway reads the expiry as 64 bits.


def signed_url(
    path: str,
    expires_in: float | timedelta,
    *,
    filename: str | None = None,
    spool_dir: str | os.PathLike[str] | None = None,
) -> str:
    """A root-relative URL at which the gateway serves a file to anyone, until it expires.

    `path` is the unencoded URL path under a `[[files]]` prefix, such as `/media/a b.mp4`.
    `expires_in` is seconds or a timedelta. `filename` is the name to save the file as.
    The secret is `SPOOLGATE_SECRET`, or else that of the spool: `spool_dir`, the middleware's,
    or `SPOOLGATE_SPOOL_DIR`. Raises ValueError for a bad argument and RuntimeError for no secret.
    """
    path = _normalize(path)
    seconds = expires_in.total_seconds() if isinstance(expires_in, timedelta) else expires_in
    if not 0 < seconds < _LONGEST:
        raise ValueError(f"expires_in must be a positive, finite time, not {expires_in!r}.")
    try:
        key = (Spool(spool_dir) if spool_dir else Spool.of_the_app()).key()
    except SetupError as error:
        raise RuntimeError(
            f"signed_url needs the gateway's secret, from SPOOLGATE_SECRET or the spool. {error}"
        ) from error

    expires = str(int(time.time() + seconds))
    message = "\n".join(["spoolgate-link:v1", expires, path, filename or ""])
    query = {"expires": expires}
    if filename:
        query["filename"] = filename
    query["signature"] = hmac.digest(key, message.encode(), "sha256").hex()
    # With `quote`, since the gateway does not read a `+` as a space.
    return f"{quote(path)}?{urlencode(query, quote_via=quote)}"


def _normalize(path: str) -> str:
    """The path as the gateway will see it. Folding slashes also keeps `//` from naming a host."""
    if not path.startswith("/"):
        raise ValueError(f"The path {path!r} must start with a slash, as in '/media/a.mp4'.")
    if "\n" in path:
        raise ValueError(f"The path {path!r} must not contain a line feed.")
    segments = [segment for segment in path.split("/") if segment]
    if "." in segments or ".." in segments:
        raise ValueError(f"The path {path!r} must not contain a '.' or '..' segment.")
    return "/" + "/".join(segments)
