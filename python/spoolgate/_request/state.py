"""What the middleware keeps in the ASGI scope while a request runs."""

from collections.abc import Callable
from dataclasses import dataclass, field

from .._asgi import Scope, in_thread
from .._content.local import TemporaryContent
from .._reference.manifest import discard_copies, has_copies
from .replay import Replay

SCOPE_KEY = "spoolgate._state"


@dataclass
class RequestState:
    wrap_form: bool = False
    replay: Replay | None = None
    """Set when the body came by reference."""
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
        if self.cleanups or (self.replay and has_copies(self.replay.manifest)):
            await in_thread(self._clean_up)

    def _clean_up(self) -> None:
        while self.cleanups:
            self.cleanups.pop()()
        if self.replay:
            discard_copies(self.replay.manifest)
