"""The real tus clients behind one interface. Both retry quickly, for about 20 seconds."""

import json
import subprocess

from tusclient.client import TusClient

from harness import MIB
from harness.samples import payload
from harness.tools import JS, require, unavailable

CONTENT = payload(4 * MIB + 321)


def tuspy(endpoint, path, *, chunk_size=None, headers=None, **options):
    """Returns the upload's URL."""
    if chunk_size:
        options["chunk_size"] = chunk_size
    with path.open("rb") as stream:
        uploader = TusClient(endpoint, headers or {}).uploader(
            file_stream=stream,
            metadata={"filename": "talk.bin"},
            retries=400,
            retry_delay=0.05,
            **options,
        )
        uploader.upload()
    return uploader.url


def tus_js(endpoint, path, **options):
    """Returns the upload's URL."""
    outcome = run_tus_js(endpoint, path, **options)
    assert outcome["done"], outcome
    return outcome["url"]


def run_tus_js(endpoint, path, *, chunk_size=None, **options):
    if chunk_size:
        options["chunkSize"] = chunk_size
    return run_script("tus-upload.js", endpoint, path, json.dumps(options))


def run_script(name, *args):
    command = [require("node"), JS / name, *args]
    if not (JS / "node_modules/tus-js-client").exists():
        unavailable("tus-js-client is not installed: run `npm ci` in tests/js")
    result = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)
