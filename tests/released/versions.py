"""Today's code, and the releases that scripts/build-released has built."""

import os
from dataclasses import dataclass
from pathlib import Path

import pytest

from harness.gateway import binary, run_cli
from harness.process import ROOT

BUILT = Path(os.environ.get("SPOOLGATE_RELEASED", ROOT / "target/released")).resolve()


@dataclass(frozen=True)
class Version:
    name: str
    tree: Path

    @property
    def program(self):
        if self.tree == ROOT:
            return binary()
        program = self.tree / "spoolgate"
        assert program.exists(), f"{program} is missing: run scripts/build-released"
        return binary(program)

    def python_path(self, *folders):
        """Its package, and these folders of its tree. The harness is always today's."""
        assert (self.tree / "python/spoolgate").is_dir(), "run scripts/build-released"
        paths = [self.tree / "python", *(self.tree / name for name in folders), ROOT / "tests"]
        return os.pathsep.join(map(str, paths))

    def output(self, *args):
        result = run_cli(*args, program=self.program)
        assert result.returncode == 0, f"{self.name}: {result.stdout}{result.stderr}"
        return result.stdout


TODAY = Version("today", ROOT)
FIRST, SECOND = RELEASES = [Version(name, BUILT / name) for name in ("1614886", "0139349")]


def both_ways(names, releases=RELEASES):
    """Runs a test with each release and today's code as its two `names`, in both orders."""
    pairs = [pair for old in releases for pair in [(old, TODAY), (TODAY, old)]]
    return pytest.mark.parametrize(names, pairs, ids=lambda version: version.name)
