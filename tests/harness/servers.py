import contextlib
import shutil
import sys
import tempfile
from pathlib import Path
from typing import ClassVar

from . import net
from .app import App
from .gateway import Gateway
from .upstream import Upstream, answer_ok
from .user import share


class Servers(contextlib.ExitStack):
    """Starts servers, and on exit stops them and removes their files."""

    gateways: ClassVar[list[Gateway]] = []  # of all scopes, for the panic check

    def __init__(self):
        super().__init__()
        # Not pytest's tmp_path, which can be too long for a Unix socket.
        self.root = Path(tempfile.mkdtemp(prefix="spoolgate-"))
        share(self.root)
        self.callback(shutil.rmtree, self.root, ignore_errors=True)

    def directory(self):
        return share(Path(tempfile.mkdtemp(dir=self.root)))

    def address(self, *, unix=False):
        """An address of our own, on which nothing listens yet."""
        if unix:
            return f"unix:{self.directory()}/socket"
        # On Linux a bound socket keeps the port from others, yet lets our server listen on it.
        holder = self.enter_context(net.bind("127.0.0.1:0"))
        port = holder.getsockname()[1]
        if sys.platform != "linux":
            holder.close()
        return f"127.0.0.1:{port}"

    def upstream(self, script=answer_ok, *, unix=False, address=None):
        upstream = Upstream(address or self.address(unix=unix), script)
        self.callback(upstream.stop)
        return upstream

    def app(self, name, *, middleware=False, unix=False, spool=None, args=(), env=None):
        """uvicorn on `module` or `module:attribute`; `args` are more uvicorn options."""
        directory = self.directory()
        spool = spool or directory / "spool"
        address = self.address(unix=unix)
        app = App(name, directory, address, spool, middleware=middleware, args=args, env=env)
        self.callback(app.kill)
        return app.start()

    def gateway(self, upstream, config="", *, unix=False, spool=None, **process):
        """A gateway before `upstream`: an App (whose spool it shares), Upstream or address.

        `config` is TOML without `listen`, `admin`, `upstream` and the spool's `dir`.
        `process` takes `env`, another `program`, `same_user` (as the app) and Popen's arguments.
        """
        directory = self.directory()
        gateway = Gateway(
            directory,
            self.address(unix=unix),
            self.address(),
            getattr(upstream, "address", upstream),
            spool or getattr(upstream, "spool", directory / "spool"),
            config,
            **process,
        )
        self.gateways.append(gateway)
        self.callback(self.gateways.remove, gateway)
        self.callback(gateway.kill)
        if hasattr(upstream, "spool"):
            self.callback(gateway.let_spool_empty)
        return gateway.start()

    def upgrade(self, gateway):
        """Replace the gateway's process, and return the old one, which may still be finishing."""
        old = gateway.start_successor()
        self.callback(old.wait)
        self.callback(old.kill)
        return old
