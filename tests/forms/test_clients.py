"""What real clients send passes the strict grammar, byte for byte.

Each client posts to a recording upstream, and its request is then sent through the gateway. So the
bytes are known, although a client draws a new boundary each time.
"""

import asyncio
import json
import subprocess
from pathlib import Path

import aiohttp
import httpx
import pytest
import requests

from harness.browser import chromium
from harness.samples import MODES
from harness.tools import require
from harness.wait import TIMEOUT

from .grammar import SCRIPT
from .honest import FORMS, Part, forms_of, rows

RULES = {
    "types": 'allow_types = ["text/plain", "image/png"]\nallow_extensions = [".txt", ".png"]',
    "text": 'allow_types = ["text/plain"]',
    "sizes": 'max_file = "1KiB"\nmax_files = 3',
}
RECORDED = sorted(Path(__file__).with_name("recorded").glob("*.jsonl"))

FETCH = """async forms => {
    for (const [url, parts] of Object.entries(forms)) {
        const body = new FormData();
        for (const [name, base64, filename, type] of parts) {
            const bytes = Uint8Array.from(atob(base64), it => it.charCodeAt(0));
            if (filename === null) body.append(name, new TextDecoder().decode(bytes));
            else body.append(name, new File([bytes], filename, {type}));
        }
        await (await fetch(url, {method: "POST", body})).text();
    }
}"""
SUBMIT = """async forms => {
    const frame = document.createElement("iframe");
    frame.name = "answer";
    document.body.append(frame);
    for (const [action, parts] of Object.entries(forms)) {
        const form = document.body.appendChild(document.createElement("form"));
        const enctype = "multipart/form-data";
        Object.assign(form, {action, enctype, method: "post", target: frame.name});
        form.acceptCharset = "utf-8";
        for (const [name, base64, filename, type] of parts) {
            const bytes = Uint8Array.from(atob(base64), it => it.charCodeAt(0));
            const input = document.createElement(filename === null ? "textarea" : "input");
            form.appendChild(input).name = name;
            if (filename === null) {
                input.value = new TextDecoder().decode(bytes);
                continue;
            }
            const chosen = new DataTransfer();
            if (filename) chosen.items.add(new File([bytes], filename, {type}));
            Object.assign(input, {type: "file", files: chosen.files});
        }
        await new Promise(loaded => { frame.onload = loaded; form.submit(); });
    }
}"""


def as_json(forms):
    return {url: rows(parts) for url, parts in forms.items()}


def as_files(parts):
    return [
        (it.name, (None, it.content) if it.filename is None else (it.filename, it.content, it.type))
        for it in parts
    ]


def in_chromium(script, forms):
    with chromium() as browser:
        page = browser.new_page()
        page.goto(next(iter(forms)))
        page.evaluate(script, as_json(forms))


def html_form(forms, _folder):
    in_chromium(SUBMIT, forms)


def form_data(forms, _folder):
    in_chromium(FETCH, forms)


def node_fetch(forms, _folder):
    script = f"({FETCH})({json.dumps(as_json(forms))})"
    subprocess.run([require("node")], input=script.encode(), check=True, timeout=TIMEOUT)


def curl(forms, folder):
    for url, parts in forms.items():
        command = [require("curl"), "-qsSf", url]
        for number, part in enumerate(parts):
            path = folder / str(number)
            path.write_bytes(part.content)
            if part.filename is None:
                command += ["-F", f"{part.name}=<{path}"]
            else:
                quoted = part.filename.replace("\\", "\\\\").replace('"', '\\"')
                command += ["-F", f'{part.name}=@{path};filename="{quoted}"']
        subprocess.run(command, check=True, capture_output=True, timeout=TIMEOUT)


def with_requests(forms, _folder):
    for url, parts in forms.items():
        requests.post(url, files=as_files(parts), timeout=TIMEOUT)


def with_httpx(forms, _folder):
    with httpx.Client() as client:
        for url, parts in forms.items():
            client.post(url, files=as_files(parts))


def with_aiohttp(forms, _folder):
    async def send():
        async with aiohttp.ClientSession() as session:
            for url, parts in forms.items():
                form = aiohttp.FormData()
                for it in parts:
                    if it.filename is None:
                        form.add_field(it.name, it.content.decode())
                    else:
                        form.add_field(
                            it.name, it.content, filename=it.filename, content_type=it.type
                        )
                async with session.post(url, data=form) as response:
                    await response.read()

    asyncio.run(send())


@pytest.fixture(scope="module")
def upstream(module_servers):
    return module_servers.upstream()


@pytest.fixture(scope="module")
def gateway(module_servers, upstream):
    routes = (
        f'[[route]]\npath = "/{mode}/{name}"\nmode = "{mode}"\n{keys}\n'
        for mode in MODES
        for name, keys in RULES.items()
    )
    return module_servers.gateway(upstream, "[defaults]\nspool_threshold = 0\n" + "".join(routes))


@pytest.fixture
def connection(gateway):
    with gateway.connect() as opened:
        yield opened


def assert_all_pass(connection, upstream, sent):
    for label, pairs, body in sent:
        assert all(part.content in body for part in FORMS[label]), label
        headers = dict(pairs)
        framing = headers.pop("transfer-encoding", "length")
        headers.pop("content-length", None)
        rules = [name for name in RULES if (label, name) != ("picture", "text")]
        for path in (f"/{mode}/{name}" for mode in MODES for name in rules):
            upstream.reset()
            response = connection.request("POST", path, headers, body, framing=framing)
            assert response.status == 200, f"{label} at {path}: {response.body} for {body}"
            [got] = (it for it in upstream.completed if it.method == "POST")
            assert (got.headers["content-type"], got.body) == (headers["content-type"], body), path


@pytest.mark.parametrize(
    "client", [html_form, form_data, node_fetch, curl, with_requests, with_httpx, with_aiohttp]
)
def test_forms_of_a_live_client_pass_unchanged(servers, gateway, upstream, tmp_path, client):
    recorder = servers.upstream()
    forms = forms_of(client.__name__)
    client({f"http://{recorder.address}/{it}": parts for it, parts in forms.items()}, tmp_path)
    posts = [it for it in recorder.completed if it.method == "POST"]
    sent = [(it.target[1:], it.headers.pairs, it.body) for it in posts]
    assert [label for label, *_ in sent] == list(forms)
    # Only now, since a browser may take longer than the gateway waits for a first request.
    with gateway.connect() as connection:
        assert_all_pass(connection, upstream, sent)


@pytest.mark.parametrize("path", RECORDED, ids=lambda path: path.stem)
def test_forms_of_a_recorded_client_pass_unchanged(connection, upstream, path):
    lines = map(json.loads, path.read_text().splitlines())
    sent = [(label, headers, body.encode("latin-1")) for label, headers, body in lines]
    assert [label for label, *_ in sent] == list(forms_of(path.stem))
    assert_all_pass(connection, upstream, sent)


@pytest.mark.parametrize("mode", MODES)
def test_the_same_routes_enforce_their_rules(gateway, mode):
    files = as_files([Part("file", SCRIPT + b" " * 1024, "a.txt")])
    for name, status in {"types": 415, "text": 415, "sizes": 413}.items():
        response = requests.post(f"{gateway.url}/{mode}/{name}", files=files, timeout=TIMEOUT)
        assert response.status_code == status, name
