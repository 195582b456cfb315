"""The checks of `make docs`, on a manual of one page."""

import re
import runpy

import pytest

from harness.process import ROOT

SCRIPT = runpy.run_path(str(ROOT / "scripts/build_docs.py"))
CONFIG = (ROOT / "zensical.toml").read_text()


@pytest.fixture
def root(tmp_path):
    (tmp_path / "docs").mkdir()
    for name in ("docs/index.md", *SCRIPT["TOP_PAGES"]):
        (tmp_path / name).write_text("# Title\n\n## A part\n\n")
    (tmp_path / "zensical.toml").write_text(re.sub(r"(?ms)^nav = .*?^\]", "", CONFIG))
    return tmp_path


def test_linked_file_of_the_repository_is_in_the_site(root):
    (root / "app.py").write_text("pass")
    (root / "docs/index.md").write_text("[a](../app.py) [b](../README.md#a-part) `[c](none)`")
    SCRIPT["build"](root)
    assert "repository/app.py.txt" in (root / "site/index.html").read_text()
    assert (root / "site/repository/app.py.txt").read_text() == "pass"


@pytest.mark.parametrize(
    ("page", "target"),
    [
        ("docs/index.md", "../missing.py"),
        ("docs/index.md", "#missing"),
        ("README.md", "docs/index.md#missing"),
    ],
)
def test_broken_link_fails_the_build_and_is_named(root, capfd, page, target):
    (root / page).write_text(f"# Title\n\n[link]({target})\n")
    with pytest.raises(SystemExit) as failure:
        SCRIPT["build"](root)
    # Zensical colours each letter of the line that it quotes.
    output = re.sub(r"\x1b\[[\d;]*m", "", capfd.readouterr().err)
    assert "missing" in f"{failure.value}{output}"


def test_each_page_is_in_the_index_and_the_navigation():
    index = (ROOT / "docs/index.md").read_text()
    pages = [str(page.relative_to(ROOT / "docs")) for page in ROOT.glob("docs/*/*.md")]
    assert pages
    assert [page for page in pages if f"({page})" not in index or f'"{page}"' not in CONFIG] == []
