"""Build the manual's site in site/, and fail on a broken link or anchor.

The pages link to files elsewhere in the repository, which Zensical cannot follow. So it builds
from a copy of docs/ that has those files too.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
TOP_PAGES = ("README.md", "CONTRIBUTING.md", "CHANGELOG.md")

# Code is matched too, so that what looks like a link inside it is left alone.
LINK = re.compile(r"(?s)```.*?```|`[^`\n]*`|\]\((?!\w+:)(?P<path>[^)#\s]+)")


def place_of(file: Path, root: Path) -> Path:
    """Where a file of the repository goes among the site's sources."""
    if file.is_relative_to(root / "docs"):
        return file.relative_to(root / "docs")
    # Zensical skips names with a leading dot, and a browser shows source code only as text.
    place = Path("repository", *(part.lstrip(".") for part in file.relative_to(root).parts))
    return place if file.suffix in (".md", ".json") else place.with_name(f"{place.name}.txt")


def gather(root: Path, sources: Path) -> list[str]:
    """Copy the pages and all that they link to. Returns the links that lead to no file."""
    files = [*sorted((root / "docs").rglob("*.md")), *(root / name for name in TOP_PAGES)]
    broken: list[str] = []

    def relink(link: re.Match[str]) -> str:
        if not link["path"]:
            return link[0]
        target = (file.parent / link["path"]).resolve()
        if not (target.is_file() and target.is_relative_to(root)):
            broken.append(f"{file.relative_to(root)}: {link['path']} is not a file")
            return link[0]
        if target not in files:
            files.append(target)
        return "](" + os.path.relpath(place_of(target, root), place_of(file, root).parent)

    for file in files:
        copy = sources / place_of(file, root)
        copy.parent.mkdir(parents=True, exist_ok=True)
        if file.suffix == ".md":
            copy.write_text(LINK.sub(relink, file.read_text(encoding="utf-8")), encoding="utf-8")
        else:
            shutil.copyfile(file, copy)
    return broken


def build(root: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        if broken := gather(root, Path(folder, "docs")):
            raise SystemExit("\n".join(broken))
        shutil.copy(root / "zensical.toml", folder)
        command = [sys.executable, "-m", "zensical", "build", "--strict"]
        if status := subprocess.call(command, cwd=folder):
            raise SystemExit(status)
        shutil.rmtree(root / "site", ignore_errors=True)
        shutil.move(Path(folder, "site"), root / "site")


if __name__ == "__main__":
    build(ROOT)
    print("Built site/. To read it: python -m http.server --bind 127.0.0.1 --directory site")
