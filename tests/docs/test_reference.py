"""The generated keys and flags."""

import json
import runpy

import pytest

from harness import run_cli
from harness.gateway import binary
from harness.process import ROOT

SCRIPT = runpy.run_path(str(ROOT / "scripts/write_reference.py"))


def test_committed_pages_are_up_to_date():
    for page, text in SCRIPT["pages"](binary()).items():
        assert page.read_text() == text, "run `make reference`"


@pytest.mark.parametrize(
    ("key", "expected"),
    [
        (
            {"type": "string", "description": 'A prefix,\nsuch as "/a|b". Default: off.'},
            '| `novel` | off | A prefix, such as `"/a\\|b"` |',
        ),
        (
            {"anyOf": [{"enum": ["a", "b"]}], "description": 'The kind. Default: "a".'},
            '| `novel` | `"a"` | The kind. One of `"a"`, `"b"` |',
        ),
        (
            {"allOf": [{"$ref": "#/definitions/LogTable"}], "description": "More."},
            "### `[defaults.novel]`\n\nMore.\n\n| Key |",
        ),
    ],
)
def test_new_route_key_appears_once_with_no_change_to_the_script(key, expected):
    schema = json.loads(run_cli("schema").stdout)
    for table in ("PolicyTable", "RouteTable"):
        schema["definitions"][table]["properties"]["novel"] = key
    text = SCRIPT["keys"](schema)
    assert expected in text
    assert text.count("novel") == 1


def test_flag_with_a_long_description_is_one_entry():
    text = "Options:\n      --a <X>\n          First\n\n          Second\n\n  -b  Third\n"
    assert SCRIPT["entries"](text, "Options") == [("--a <X>", "First  Second"), ("-b", "Third")]
