"""The host: its programs, its room and its description."""

import mmap
import os
import platform
import re
import resource
import shutil
import subprocess
import sysconfig
from importlib.metadata import version
from pathlib import Path

from .errors import BenchError, NoRoomError
from .scale import GIB, KIB, size_name

ROOT = Path(__file__).resolve().parents[1]


def program(name: str) -> str:
    if name == "spoolgate":
        path = os.environ.get("SPOOLGATE_BIN", str(ROOT / "target/release/spoolgate"))
        found, remedy = shutil.which(os.path.abspath(path)), "cargo build --release"
    elif name in ("rclone", "weed"):
        found = shutil.which(name, path=sysconfig.get_path("scripts"))
        remedy = f"make .venv/bin/{name}"
    else:
        found = shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin")
        remedy = f"scripts/apt-install {name}"
    if found is None:
        raise BenchError(f"{name} is missing: run `{remedy}`")
    return found


def proc_figure(file: str, key: str) -> int:
    """The count, or the size in bytes, on a `Key: 12 kB` line."""
    match = re.search(rf"^{key}:\s+(\d+)( kB)?", Path(file).read_text(), re.MULTILINE)
    if match is None:
        raise BenchError(f"{file} has no {key}")
    return int(match[1]) * (KIB if match[2] else 1)


def file_system(folder: Path) -> str:
    command = ["df", "--output=fstype", str(folder)]
    return subprocess.check_output(command, text=True).split()[-1]


def need_room(folder: Path, size: int) -> None:
    free = shutil.disk_usage(folder).free
    if file_system(folder) == "tmpfs":
        free = min(free, proc_figure("/proc/meminfo", "MemAvailable"))
    needed = size + GIB // 2
    if free < needed:
        raise NoRoomError(f"it needs {size_name(needed)} of room, and {size_name(free)} is free")


def need_descriptors(count: int) -> None:
    """Raise the limit on open files, for this process and those that it starts."""
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    if most < count:
        raise NoRoomError(f"it needs {count:,} open files, and the limit is {most:,}")
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))


def warm_memory(size: int) -> None:
    """Touch and free memory, for the next upload to be written into.

    A virtual machine gives free pages back to its host within seconds, and their next touch is
    slow. Without this, a side's time would depend on which side ran before it.
    """
    with mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE) as memory:
        if Path("/sys/kernel/mm/transparent_hugepage").exists():
            memory.madvise(mmap.MADV_HUGEPAGE)
        offsets = range(0, size, mmap.PAGESIZE)
        memory[:: mmap.PAGESIZE] = bytes(len(offsets))


def hardware() -> str:
    model = re.search(r"^model name\s*: (.+)", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
    return (
        f"{len(os.sched_getaffinity(0))} cores of {model[1] if model else platform.machine()}, "
        f"{size_name(proc_figure('/proc/meminfo', 'MemTotal'))} of memory, "
        f"Linux {platform.release().partition('-')[0]}"
    )


def versions() -> str:
    flags = {
        "Spoolgate": "-V",
        "nginx": "-v",
        "Caddy": "version",
        "wrk": "-v",
        "curl": "-V",
        "rclone": "version",
    }
    found = {name: _version_of(program(name.lower()), flag) for name, flag in flags.items()}
    found["SeaweedFS"] = _version_of(program("weed"), "version")
    found["Python"] = platform.python_version()
    packages = ("FastAPI", "Starlette", "python-multipart", "uvicorn", "streaming-form-data")
    for package in packages:
        found[package] = version(package)
    return ", ".join(f"{name} {number}" for name, number in found.items())


def _version_of(*command: str) -> str:
    done = subprocess.run(command, capture_output=True, text=True)
    number = re.search(r"\d+(\.\d+)+", done.stdout + done.stderr)
    return number[0] if number else "unknown"
