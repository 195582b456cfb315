"""The manual's examples of downloads and links, run as they stand."""

import re
import subprocess

from harness.process import ROOT
from harness.tools import require

from .site import PINNED


def block(language, page="how-to/serve-downloads.md"):
    text = (ROOT / "docs" / page).read_text()
    return re.search(rf"```{language}\n(.*?)```", text, re.DOTALL)[1]


def test_example_app_serves_a_video_both_ways(servers, tmp_path):
    (tmp_path / "videos.py").write_text(block("python"))
    app = servers.app("videos", args=["--app-dir", str(tmp_path)])
    gateway = servers.gateway(app, block("toml"))
    (gateway.directory / "media").mkdir()
    (gateway.directory / "media/7.mp4").write_bytes(b"video")

    assert gateway.request("HEAD", "/videos/7").headers["content-type"] == "video/mp4"
    assert gateway.request("GET", "/videos/7").body == b"video"
    link = gateway.request("POST", "/videos/7/share").json()["url"]
    assert gateway.request("GET", link).body == b"video"


def test_shell_example_gives_the_pinned_signature():
    require("openssl")
    script = block("sh", "reference/manifest.md")
    signature = subprocess.check_output(["sh", "-c", script], text=True).split()[-1]
    assert script.endswith(f"# {signature}\n")
    assert PINNED[0][2].endswith(f"={signature}")
