"""Everything that needs Starlette. The base of the package imports this only on demand."""

from .body import body_file
from .form import install_form_wrapper
from .upload import SpooledFile

__all__ = ["SpooledFile", "body_file", "install_form_wrapper"]
