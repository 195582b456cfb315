"""`make test-old-fastapi` runs some of these tests on old releases."""

import starlette

STARLETTE = tuple(int(number) for number in starlette.__version__.split(".")[:2])
