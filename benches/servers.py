"""Starts the gateway and its peers from the files in `configs/`."""

import grp
import os
import pwd
import string
import sys
from pathlib import Path

from .lab import Lab
from .machine import ROOT, program
from .process import HOST, Server, free_port, pinned

CONFIGS = Path(__file__).parent / "configs"
PYTHON_PATH = {"PYTHONPATH": f"{ROOT}:{ROOT / 'python'}"}


class _Template(string.Template):
    delimiter = "@"  # nginx has its own use for `$`.


def config(name: str, /, **values: object) -> str:
    return _Template((CONFIGS / name).read_text()).substitute(values)


def gateway(
    lab: Lab,
    upstream: Server,
    routes: str,
    *,
    spool: Path | None = None,
    threads: int | None = None,
    access_log: bool = False,
    cpu: int | None = None,
    env: dict[str, str] | None = None,
) -> Server:
    """`routes` is the end of the config: `[[route]]` and any other tables."""
    port, folder = free_port(), lab.folder()
    head = config(
        "spoolgate.toml",
        listen=f"{HOST}:{port}",
        upstream=upstream.address,
        threads=threads or len(os.sched_getaffinity(0)),
        access_log=str(access_log).lower(),
        spool=spool or folder / "spool",
    )
    (folder / "spoolgate.toml").write_text(head + routes)
    return lab.start(pinned([program("spoolgate"), "run"], cpu), port, folder, env)


def nginx(
    lab: Lab, site: str, *, workers: int | None = None, cpu: int | None = None, **values: object
) -> Server:
    """`site` names the file that is included in the `http` block, and `values` fill it in."""
    port, folder = free_port(), lab.folder()
    (folder / "site.conf").write_text(config(site, listen=f"{HOST}:{port}", **values))
    main = config(
        "nginx.conf",
        user=pwd.getpwuid(os.getuid()).pw_name,
        group=grp.getgrgid(os.getgid()).gr_name,
        workers=workers or len(os.sched_getaffinity(0)),
    )
    (folder / "nginx.conf").write_text(main)
    command = [program("nginx"), "-p", str(folder), "-c", "nginx.conf", "-e", "stderr"]
    return lab.start(pinned(command, cpu), port, folder)


def caddy(lab: Lab, upstream: Server, *, cpu: int | None = None) -> Server:
    port, folder = free_port(), lab.folder()
    (folder / "Caddyfile").write_text(config("Caddyfile", port=port, upstream=upstream.address))
    command = [program("caddy"), "run", "--config", "Caddyfile"]
    # One thread, and memory traded for fewer collections.
    return lab.start(pinned(command, cpu), port, folder, {"GOMAXPROCS": "1", "GOGC": "400"})


def fastapi(lab: Lab, factory: str, storage: Path, env: dict[str, str] | None = None) -> Server:
    """An app of `apps.py`. It keeps uploads, and its temporary files, in `storage`."""
    port = free_port()
    command = [sys.executable, "-m", "uvicorn", "--factory", f"benches.apps:{factory}"]
    command += ["--host", HOST, "--port", str(port), "--loop", "uvloop", "--http", "httptools"]
    command += ["--no-access-log", "--timeout-keep-alive", "600"]
    return lab.start(command, port, storage, {**PYTHON_PATH, "TMPDIR": str(storage), **(env or {})})


def wsgi(lab: Lab, framework: str, storage: Path, *, spooled: bool) -> Server:
    """An app of `wsgi_apps.py`, under gunicorn's default worker."""
    port = free_port()
    command = [sys.executable, "-m", "gunicorn", "--bind", f"{HOST}:{port}", "--timeout", "300"]
    command.append(f"benches.wsgi_apps:{framework}_app({spooled})")
    return lab.start(command, port, storage, {**PYTHON_PATH, "TMPDIR": str(storage)})


def sink(lab: Lab) -> Server:
    port = free_port()
    command = [sys.executable, "-m", "benches.sink", HOST, str(port)]
    return lab.start(command, port, lab.folder(), PYTHON_PATH)
