"""A real uvicorn, which loads its app through `load` below."""

import importlib
import os
import sys

from . import net
from .client import Endpoint
from .forked import Forked
from .process import ROOT, Process


class App(Process, Endpoint):
    def __init__(self, name, directory, address, spool, *, middleware=False, args=(), env=None):
        self.address = address
        self.spool = spool
        if address.startswith("unix:"):
            bind = ["--uds", address.removeprefix("unix:"), "--forwarded-allow-ips=*"]
        else:
            host, port = address.rsplit(":", 1)
            bind = ["--host", host, "--port", port]
        command = [sys.executable, "-m", "uvicorn", "--factory", "harness.app:load", *bind, *args]
        settings = {
            "PYTHONPATH": os.pathsep.join(map(str, [ROOT / "python", ROOT / "tests", ROOT])),
            "SPOOLGATE_SPOOL_DIR": str(spool),
            "HARNESS_APP": name,
            "HARNESS_MIDDLEWARE": "1" if middleware else "",
        }
        super().__init__(command, directory, settings | (env or {}))

    def launch(self):
        _, _, module, *args = self._command
        if "--workers" in args:  # uvicorn starts its workers anew from its own command line.
            super().launch()
        else:
            self.process = Forked(module, args, self.log_path, **self._popen)

    def is_ready(self):
        return net.accepts(self.address)


def load():
    module, _, attribute = os.environ["HARNESS_APP"].partition(":")
    app = getattr(importlib.import_module(module), attribute or "app")
    if not os.environ["HARNESS_MIDDLEWARE"]:
        return app

    from spoolgate import SpoolgateMiddleware

    if not hasattr(app, "add_middleware"):
        return SpoolgateMiddleware(app)
    app.add_middleware(SpoolgateMiddleware)
    return app
