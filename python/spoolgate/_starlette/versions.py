"""Where releases of Starlette and FastAPI differ."""

import importlib
import re


def _version(package: str) -> tuple[int, ...]:
    try:
        text = importlib.import_module(package).__version__
    except ImportError:
        return ()
    return tuple(int(number) for number in re.findall(r"\d+", text)[:2])


UPLOADS_HAVE_A_SIZE = _version("starlette") >= (0, 24)

# These close a form before the response is sent, and so before the background tasks run.
FASTAPI_CLOSES_FORMS_EARLY = (0, 106) <= _version("fastapi") < (0, 118)
