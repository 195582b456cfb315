"""Old Starlette imports python-multipart by this name, which a dependency of Litestar has taken."""

import sys

import python_multipart

sys.modules["multipart"] = python_multipart
sys.modules["multipart.multipart"] = python_multipart.multipart
