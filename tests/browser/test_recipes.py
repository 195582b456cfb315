"""The browser recipes of docs/how-to/resume-uploads.md, bundled and run as they stand."""

import functools
import re
import subprocess

import pytest

from harness import MIB, wait_until
from harness.process import ROOT
from harness.samples import payload
from harness.tools import JS, require

from .driver import throttle

PAGE = (ROOT / "docs/how-to/resume-uploads.md").read_text()
CONTENT = payload(MIB)
LIMITS = "max_uploads_per_client = 2\nmax_fields = 1"
EVENTS = "spoolgate_resumable_events_total"

# `outcomes` resolves to what the recipe prints, once there is a line for each file.
START = """([bundle, title]) => {
    const files = [...document.querySelector("input").files];
    Object.assign(window, { title, files, file: files[0] });
    const { promise, resolve, reject } = Promise.withResolvers();
    const lines = [];
    console.log = console.error = (line) => {
        // Uppy logs each error by itself too.
        if (!String(line).startsWith("[Uppy]")) lines.push(line);
        if (lines.length === files.length) resolve(lines);
    };
    window.outcomes = promise;
    import(URL.createObjectURL(new Blob([bundle], { type: "text/javascript" }))).catch(reject);
    setTimeout(() => reject(new Error("The recipe did not finish.")), 20000);
}"""


def block(heading, language):
    return re.search(rf"# {heading}\n.*?```{language}\n(.*?)```", PAGE, re.DOTALL)[1]


@functools.cache
def bundle(heading):
    command = [require("esbuild"), "--bundle", "--format=esm"]
    return subprocess.check_output(command, input=block(heading, "js"), cwd=JS, text=True)


@pytest.fixture
def app(servers):
    return servers.app("browser.videos", middleware=True)


@pytest.fixture
def gateway(servers, app):
    return servers.gateway(app, re.sub("upstream = .*", "", block("Set-up", "toml")) + LIMITS)


@pytest.fixture
def start(page, gateway, tmp_path):
    # A file on disk keeps its date, which is part of how a client knows it again.
    paths = [tmp_path / f"{number}.mp4" for number in range(4)]
    for path in paths:
        path.write_bytes(CONTENT)

    def start(recipe, title, files=1):
        page.goto(gateway.url)
        page.locator("input").set_input_files(paths[:files])
        page.evaluate(START, [bundle(recipe), title])

    return start


@pytest.fixture
def send(page, start):
    def send(*args, **options):
        start(*args, **options)
        return page.evaluate("outcomes")

    return send


@pytest.fixture
def interrupt(page, start, gateway):
    def interrupt(recipe, title):
        full_speed = throttle(page, 100_000)
        start(recipe, title)
        wait_until(lambda: gateway.metric("spoolgate_resumable_bytes"), "the first bytes")
        page.reload()
        full_speed()

    return interrupt


def answer(title):
    return {"title": title, "size": len(CONTENT)}


@pytest.mark.parametrize("recipe", ["tus-js-client", "Uppy"])
def test_same_file_sent_again_runs_the_endpoint_again(send, app, recipe):
    for _ in range(2):
        assert "A video needs a title." in send(recipe, "")[0]
    for title in ["Q3", "Q3", "Q4"]:
        assert send(recipe, title) == [answer(title)]
    assert app.request("GET", "/runs").json() == ["", "", "Q3", "Q3", "Q4"]


@pytest.mark.parametrize("recipe", ["tus-js-client", "Uppy"])
def test_upload_goes_on_after_a_reload(interrupt, send, gateway, recipe):
    interrupt(recipe, "Q3")
    assert send(recipe, "Q3") == [answer("Q3")]
    assert gateway.metric(EVENTS, event="created") == 1


def test_unfinished_upload_is_not_resumed_under_a_new_title(interrupt, send):
    interrupt("tus-js-client", "Q3")
    assert send("tus-js-client", "Q4") == [answer("Q4")]


def test_uppy_sends_four_files_without_a_refusal(send, gateway):
    assert send("Uppy", "Q3", files=4) == [answer("Q3")] * 4
    assert gateway.access_log(code="too_many_uploads") == []
