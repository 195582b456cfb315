"""`spoolgate run` with a command line of the test's own, and signals to a gateway."""

import signal

from . import net
from .client import Endpoint
from .gateway import binary
from .process import Process
from .user import as_gateway_user, without_privileges
from .wait import wait_until

RELOADED = "reloaded the config"
RELOAD_FAILED = "reload failed"


class Run(Process, Endpoint):
    """Started at once. `wrapper` is a command that runs the rest of its arguments."""

    def __init__(self, servers, *args, directory=None, env=None, wrapper=()):
        self.address = servers.address()
        user = without_privileges() if "--" in args else as_gateway_user()
        command = [*user, *wrapper, binary(), "run", "--listen", self.address, *args]
        super().__init__(list(map(str, command)), directory or servers.directory(), env)
        servers.callback(self.kill)
        # First, since only a gateway that is asked to stop takes its app along.
        servers.callback(self.terminate)
        self.start()

    def is_ready(self):
        return "gateway listening" in self.log and net.accepts(self.address)


def reload(gateway):
    """Send SIGHUP, wait for the outcome, and return whether the new config was taken."""
    before = len(gateway.log)
    gateway.signal(signal.SIGHUP)
    outcomes = (RELOADED, RELOAD_FAILED)
    wait_until(lambda: any(text in gateway.log[before:] for text in outcomes), "a reload")
    return RELOADED in gateway.log[before:]


def begin_shutdown(gateway, number=signal.SIGTERM):
    gateway.signal(number)
    wait_until(lambda: not net.accepts(gateway.address), "the listener to close")
