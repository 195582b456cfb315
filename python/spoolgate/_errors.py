class InvalidReferenceError(ValueError):
    """A manifest cannot be trusted, or its files are gone. Answer the request with 403."""


class SignatureError(InvalidReferenceError):
    """A manifest was not signed with any of the app's keys."""


class StoreError(OSError):
    """A file could not be read from the object store. The message is safe to log."""
