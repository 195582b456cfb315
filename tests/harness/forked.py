"""Runs a Python module in a fork of a process that has already imported FastAPI and uvicorn.

Those imports take most of an app's start, and the tests start hundreds of apps.
"""

import gc
import multiprocessing
import os
import runpy
import subprocess
import sys
import tempfile

# Never the package under test, since a test may name another version of it.
PRELOADED = [
    "anyio._backends._asyncio",
    "fastapi",
    "harness.forked",
    "pydantic.v1",
    "uvicorn",
    "uvicorn.lifespan.on",
    "uvicorn.loops.uvloop",
    "uvicorn.protocols.http.auto",
    "uvicorn.protocols.websockets.auto",
]
CONTEXT = multiprocessing.get_context("forkserver")
CONTEXT.set_forkserver_preload(PRELOADED)


class Forked:
    """Stands for `Popen` of `python -m MODULE ARGS`, with its output appended to `log_path`."""

    def __init__(self, module, args, log_path, *, env, cwd):
        self._child = CONTEXT.Process(target=_run, args=(module, args, log_path, env, cwd))
        self._child.start()
        self.pid = self._child.pid

    def poll(self):
        return self._child.exitcode

    def wait(self, timeout):
        self._child.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired(self._child.name, timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def kill(self):
        self._child.kill()


def _run(module, args, log_path, env, cwd):
    gc.freeze()  # A collection would otherwise copy every page of the preloaded modules.
    with open(log_path, "ab") as log:
        os.dup2(log.fileno(), 1)
        os.dup2(log.fileno(), 2)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(env)
    tempfile.tempdir = None
    sys.path[:0] = [str(cwd), *env["PYTHONPATH"].split(os.pathsep)]
    sys.argv[1:] = args
    runpy.run_module(module, run_name="__main__", alter_sys=True)
