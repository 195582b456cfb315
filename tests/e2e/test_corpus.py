"""The public test bodies of python-multipart and Werkzeug.

SPOOLGATE_CORPUS names a folder that holds:

    python-multipart/   that project's tests/test_data/http: NAME.http and NAME.yaml
    werkzeug/           that project's tests/multipart: CASE/request.http and its files,
                        and an expected.json that gives each case's boundary and parts
"""

import json
import os
from pathlib import Path
from typing import NamedTuple

import pytest
import yaml

from harness.manifests import ManifestReader, outline
from harness.samples import MODES

CORPUS = os.environ.get("SPOOLGATE_CORPUS")

pytestmark = pytest.mark.skipif(not CORPUS, reason="SPOOLGATE_CORPUS is not set")

# These cases expect Content-Transfer-Encoding to be undone. Starlette passes such
# content on as it was sent, and so must the gateway.
AS_SENT = {
    "base64_encoding": [b"VGVzdCAxMjM="],
    "mixed_case_headers": [b"VGVzdCAxMjM="] * 3,
    "mixed_plain_and_base64_encoding": [
        b"VGVzdCAxMjM=",
        b"This is a test.",
        b"VGVzdCBzdHJpbmcuCg==",
        b"This is also a test.",
    ],
    "quoted_printable_encoding": [b"foo=3Dbar"],
}
# This case's YAML gives the delimiter in place of the boundary.
BOUNDARIES = {"single_field_blocks": "boundary"}
# Each of these admits all that the bodies hold, and brings in the strict grammar.
RULES = {
    "sizes": 'max_file = "64KiB"\nmax_files = 4',
    "types": 'allow_types = ["text/plain", "image/png"]',
    "extensions": 'allow_extensions = [".txt", ".png", ".bin"]',
}
RULES["all"] = "\n".join(RULES.values())


class Case(NamedTuple):
    name: str
    boundary: str
    body: bytes
    parts: list | None  # None when the body is malformed

    @property
    def headers(self):
        return {"Content-Type": f"multipart/form-data; boundary={self.boundary}"}


def python_multipart_cases(folder):
    for path in sorted(folder.glob("*.yaml")):
        spec = yaml.safe_load(path.read_text())
        parts = None
        if isinstance(listed := spec["expected"], list):
            contents = AS_SENT.get(path.stem) or [part["data"] for part in listed]
            parts = [
                (part["name"], part.get("file_name"), content)
                for part, content in zip(listed, contents, strict=True)
            ]
        boundary = BOUNDARIES.get(path.stem, spec["boundary"])
        yield Case(path.stem, boundary, path.with_suffix(".http").read_bytes(), parts)


def werkzeug_cases(folder):
    for name, spec in json.loads((folder / "expected.json").read_bytes()).items():
        parts = [
            (part["name"], part["filename"], (folder / name / part["data_file"]).read_bytes())
            if part["type"] == "file"
            else (part["name"], None, part["value"].encode())
            for part in spec["parts"]
        ]
        yield Case(name, spec["boundary"], (folder / name / "request.http").read_bytes(), parts)


def each_case(*, valid):
    if not CORPUS:
        return pytest.mark.parametrize("case", [None])
    cases = [
        *python_multipart_cases(Path(CORPUS, "python-multipart")),
        *werkzeug_cases(Path(CORPUS, "werkzeug")),
    ]
    chosen = [case for case in cases if (case.parts is not None) == valid]
    return pytest.mark.parametrize("case", chosen, ids=lambda case: case.name)


@pytest.fixture(scope="module")
def reader(module_servers):
    return ManifestReader(module_servers)


@pytest.fixture(scope="module")
def replaying(module_servers):
    upstream = module_servers.upstream()
    config = '[defaults]\nmode = "spool"\nspool_threshold = 0'
    return module_servers.gateway(upstream, config), upstream


@pytest.fixture(scope="module")
def ruled(module_servers):
    upstream = module_servers.upstream()
    config = "[defaults]\nspool_threshold = 0\n" + "".join(
        f'[[route]]\npath = "/{mode}/{name}"\nmode = "{mode}"\n{keys}\n'
        for mode in MODES
        for name, keys in RULES.items()
    )
    return module_servers.gateway(upstream, config), upstream


@each_case(valid=True)
def test_valid_body_gives_the_expected_parts(reader, case):
    assert outline(reader.parts(case.body, case.headers)) == case.parts


@each_case(valid=True)
def test_valid_body_is_replayed_byte_for_byte(replaying, case):
    gateway, upstream = replaying
    upstream.reset()
    assert gateway.request("POST", "/", case.headers, case.body).status == 200
    sent = [(request.method, request.body) for request in upstream.requests]
    assert sent == [("OPTIONS", b""), ("POST", case.body)]


@each_case(valid=True)
@pytest.mark.parametrize("rules", RULES)
def test_valid_body_passes_rules_about_files_byte_for_byte(ruled, rules, case):
    gateway, upstream = ruled
    for mode in MODES:
        upstream.reset()
        response = gateway.request("POST", f"/{mode}/{rules}", case.headers, case.body)
        assert response.status == 200, (mode, response.body)
        assert [it.body for it in upstream.completed if it.method == "POST"] == [case.body], mode


@each_case(valid=False)
def test_malformed_body_is_refused(reader, case):
    assert reader.post(case.body, case.headers).refusal == (400, "malformed_multipart")
