"""The command line."""

import argparse
import dataclasses
import datetime
import shlex
import signal
import sys
import time
from contextlib import ExitStack
from pathlib import Path

from . import machine, report
from .errors import BenchError, NoRoomError, require
from .lab import Lab
from .results import Result
from .scale import FULL, QUICK
from .scenarios import SCENARIOS

PAGE = machine.ROOT / "docs/internals/performance.md"


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="python -m benches",
        description="Measure Spoolgate beside its peers. A full run rewrites the manual's figures.",
    )
    add = parser.add_argument
    add("--list", action="store_true", help="name the scenarios")
    add("--only", nargs="+", choices=SCENARIOS, metavar="NAME", help="run these, and only print")
    add("--quick", action="store_true", help="check the set-up with tiny sizes, and only print")
    add("--rounds", type=int, metavar="N", help=f"timed rounds (default: {FULL.rounds})")
    add("--tmpfs", type=Path, default="/dev/shm", metavar="DIR", help="default: %(default)s")
    add("--disk", type=Path, default="/var/tmp", metavar="DIR", help="default: %(default)s")
    arguments = parser.parse_args()
    if arguments.rounds is not None and arguments.rounds < 1:
        parser.error("--rounds must be 1 or more")
    for folder in (arguments.tmpfs, arguments.disk):
        if not folder.is_dir():
            parser.error(f"{folder} is not a folder")
    return arguments


def run_scenario(name: str, arguments: argparse.Namespace) -> list[Result]:
    scale = QUICK if arguments.quick else FULL
    scale = dataclasses.replace(scale, rounds=arguments.rounds or scale.rounds)
    print(name, flush=True)
    started = time.monotonic()
    results: list[Result] = []
    with ExitStack() as cleanup:
        lab = Lab(scale, arguments.tmpfs.resolve(), arguments.disk.resolve(), cleanup)
        try:
            for result in SCENARIOS[name](lab):
                results.append(result)
        except NoRoomError as error:
            results.append(f"{'Part of ' if results else ''}`{name}` was skipped: {error}.")
    print(*map(report.line, results), f"  took {time.monotonic() - started:.0f} s", sep="\n")
    return results


def run(arguments: argparse.Namespace) -> None:
    require(machine.file_system(arguments.tmpfs) == "tmpfs", f"{arguments.tmpfs} is not a tmpfs")
    facts = {
        "Command": f"`{shlex.join(['python', '-m', 'benches', *sys.argv[1:]])}`",
        "Date": datetime.date.today().isoformat(),
        "Hardware": machine.hardware(),
        "Versions": machine.versions(),
    }
    results: list[Result] = []
    failed = []
    for name in arguments.only or SCENARIOS:
        try:
            results += run_scenario(name, arguments)
        except BenchError as error:
            print(f"  FAILED: {error}")
            failed.append(name)
    require(not failed, f"{', '.join(failed)} failed, so nothing was written")
    if arguments.quick:
        print("These figures mean nothing: --quick only checks the set-up.")
    elif not arguments.only:
        report.publish(PAGE, results, facts)
        print(f"Wrote {PAGE} and its chart.")


def main() -> None:
    arguments = parse_arguments()
    if arguments.list:
        for name, scenario in SCENARIOS.items():
            print(f"{name:18}{scenario.__doc__}")
        return
    # Unwind, so that no server and no gigabyte on tmpfs is left behind.
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    try:
        run(arguments)
    except BenchError as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit(130)


if __name__ == "__main__":
    main()
