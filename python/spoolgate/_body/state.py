"""What the middleware keeps in the ASGI scope or the WSGI environ while a request runs."""

from collections.abc import Callable
from dataclasses import dataclass, field

from .._asgi import Scope, in_thread
from .._content.local import TemporaryContent
from .._reference.manifest import Manifest, discard_copies, has_copies
from .reader import BodyReader
from .replay import Replay

SCOPE_KEY = "spoolgate._state"


@dataclass(repr=False)  # Error pages show the environ.
class RequestState:
    wrap_form: bool = False
    manifest: Manifest | None = None
    """Set when the body came by reference."""
    replay: Replay | None = None
    """That body, for an app that receives ASGI messages."""
    reader: BodyReader | None = None
    """That body, for an app that reads it as a file."""
    cleanups: list[Callable[[], object]] = field(default_factory=list)

    @classmethod
    def of(cls, scope: Scope) -> "RequestState":
        """Without the middleware this is a blank, and clean-up is left to finalizers."""
        return scope.get(SCOPE_KEY) or cls()

    def make_temporary(self) -> TemporaryContent:
        content = TemporaryContent()
        self.cleanups.append(lambda: content.discard())  # The closure keeps the file alive.
        return content

    async def close(self) -> None:
        if self.cleanups or (self.manifest and has_copies(self.manifest)):
            await in_thread(self.clean_up)

    def clean_up(self) -> None:
        while self.cleanups:
            self.cleanups.pop()()
        if self.manifest:
            discard_copies(self.manifest)
