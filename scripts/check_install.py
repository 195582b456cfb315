"""Installs Spoolgate in each supported way, and runs a spooled upload through each install.

Run it with the checkout's venv, which has maturin and cmake. The three release builds share
CARGO_TARGET_DIR, or else target/. The git install takes the last commit, not the working tree.
"""

import argparse
import http.client
import os
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
TOOLS = Path(sys.executable).parent
APP_PACKAGES = ["fastapi", "python-multipart", "uvicorn"]
TIMEOUT = 60.0

APP = """
from fastapi import FastAPI, UploadFile
from spoolgate import SpoolgateMiddleware

app = FastAPI()
app.add_middleware(SpoolgateMiddleware)

@app.post("/upload")
async def upload(file: UploadFile):
    await file.move_to("kept")
"""
CONFIG = """
listen = {listen}
admin = {admin}
upstream = {upstream}

[[route]]
path = "/upload"
max_body = "16MiB"
mode = "spool"
"""


class CheckFailed(Exception):
    pass


def run(*command: str | Path, env: Mapping[str, str], cwd: Path) -> None:
    print("$", *command, flush=True)
    if status := subprocess.run(command, env=env, cwd=cwd).returncode:
        raise CheckFailed(f"{command[0]} exited with {status}")


def free_ports(count: int) -> list[int]:
    sockets = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
    ports = [sock.getsockname()[1] for sock in sockets]
    for sock in sockets:
        sock.close()
    return ports


def fetch(port: int, path: str, form: bytes | None = None) -> str:
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=TIMEOUT)
    try:
        headers = {"Content-Type": "multipart/form-data; boundary=check"} if form else {}
        connection.request("POST" if form else "GET", path, form, headers)
        response = connection.getresponse()
        text = response.read().decode()
    finally:
        connection.close()
    if response.status != 200:
        raise CheckFailed(f"{path} answered {response.status}: {text}")
    return text


def wait_for_app(gateway: subprocess.Popen[bytes], port: int) -> None:
    deadline = time.monotonic() + TIMEOUT
    while gateway.poll() is None and time.monotonic() < deadline:
        try:
            fetch(port, "/openapi.json")
            return
        except (OSError, CheckFailed):
            time.sleep(0.2)
    raise CheckFailed("the app did not come up behind the gateway")


def upload(listen: int, admin: int, kept: Path) -> None:
    content = os.urandom(4 << 20)
    head = b'--check\r\nContent-Disposition: form-data; name="file"; filename="a.bin"\r\n\r\n'
    fetch(listen, "/upload", head + content + b"\r\n--check--\r\n")
    if kept.read_bytes() != content:
        raise CheckFailed("the app kept other bytes than were sent")
    by_reference = r'^spoolgate_handoffs_total\{.*kind="reference".*\} 1$'
    if not re.search(by_reference, fetch(admin, "/metrics"), re.MULTILINE):
        raise CheckFailed("the upload did not reach the app by reference")


def check_upload(binary: Path, python: Path, env: Mapping[str, str]) -> None:
    """Runs `binary` before an app under `python`, in a folder of their own."""
    listen, admin, upstream = free_ports(3)
    uvicorn = [str(python), "-m", "uvicorn", "app:app", "--port", str(upstream)]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "app.py").write_text(APP)
        config = CONFIG.format(listen=listen, admin=admin, upstream=upstream)
        (folder / "spoolgate.toml").write_text(config)
        with subprocess.Popen([str(binary), "run", "--", *uvicorn], env=env, cwd=folder) as gateway:
            try:
                wait_for_app(gateway, listen)
                upload(listen, admin, folder / "kept")
            finally:
                gateway.terminate()
    if gateway.returncode:
        raise CheckFailed(f"the gateway exited with {gateway.returncode}")
    print(f"ok: {binary} ran a spooled upload by reference", flush=True)


def path_without_cmake(scratch: Path) -> str:
    """PATH less our venv. A folder that has cmake gives way to links to its other programs."""
    folders = []
    for folder in map(Path, os.get_exec_path()):
        if folder == TOOLS:
            continue
        if any(folder.glob("cmake*")):
            links = Path(tempfile.mkdtemp(dir=scratch))
            for program in folder.iterdir():
                if not program.name.startswith("cmake"):
                    (links / program.name).symlink_to(program.absolute())
            folder = links
        folders.append(str(folder))
    return os.pathsep.join(folders)


def check_pip_install(source: str | Path, venv: Path, env: Mapping[str, str]) -> None:
    python = venv / "bin/python"
    run(sys.executable, "-m", "venv", venv, env=env, cwd=venv.parent)
    # With its cache, pip could skip the build that is being checked.
    install = ["-m", "pip", "install", "--quiet", "--no-cache-dir"]
    run(python, *install, source, *APP_PACKAGES, env=env, cwd=venv.parent)
    check_upload(venv / "bin/spoolgate", python, env)


def bare_environment() -> dict[str, str]:
    # PYTHONPATH would let the checkout's package stand in for the installed one.
    foreign = ("PYTHONPATH", "VIRTUAL_ENV", "CMAKE", "SPOOLGATE_")
    return {name: value for name, value in os.environ.items() if not name.startswith(foreign)}


def check_all(scratch: Path) -> None:
    bare = bare_environment()
    bare["PATH"] = path_without_cmake(scratch)
    bare["CARGO_TARGET_DIR"] = str(Path(bare.get("CARGO_TARGET_DIR", ROOT / "target")).resolve())
    with_tools = bare | {"PATH": f"{TOOLS}{os.pathsep}{bare['PATH']}"}

    # First, so that in an empty target folder it is pip's own cmake that builds zlib-ng.
    check_pip_install(f"git+{ROOT.as_uri()}", scratch / "from-git", bare)

    built = scratch / "wheels"
    run("maturin", "build", "--release", "--locked", "--out", built, env=with_tools, cwd=ROOT)
    [wheel] = built.glob("*.whl")
    (ROOT / "dist").mkdir(exist_ok=True)
    check_pip_install(shutil.copy(wheel, ROOT / "dist"), scratch / "from-wheel", bare)

    crate = scratch / "from-cargo"
    run("cargo", "install", "--locked", "--path", ".", "--root", crate, env=with_tools, cwd=ROOT)
    check_upload(crate / "bin/spoolgate", scratch / "from-wheel/bin/python", bare)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    built = parser.add_mutually_exclusive_group()
    built.add_argument("--binary", type=Path, help="build nothing, and run the upload with this")
    built.add_argument("--wheel", type=Path, help="build nothing, and check this wheel alone")
    arguments = parser.parse_args()
    try:
        with tempfile.TemporaryDirectory(prefix="spoolgate-install-") as scratch:
            if arguments.binary:
                env = os.environ | {"PYTHONPATH": str(ROOT / "python")}
                check_upload(arguments.binary.resolve(), Path(sys.executable), env)
            elif arguments.wheel:
                venv = Path(scratch, "from-wheel")
                check_pip_install(arguments.wheel.resolve(), venv, bare_environment())
            else:
                check_all(Path(scratch))
    except CheckFailed as failure:
        sys.exit(f"check_install: {failure}")


if __name__ == "__main__":
    main()
