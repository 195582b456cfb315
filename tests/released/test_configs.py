"""A release's configs mean today what they meant then, and today's are never misread by it."""

import json
import re

import pytest

from harness import run_cli

from .versions import RELEASES, TODAY

pytestmark = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)


def configs(version, folder):
    """Those that it ships, and the one that its `init` prints."""
    (folder / "init.toml").write_text(version.output("init"))
    shipped = [*version.tree.glob("config/*.toml"), version.tree / "deploy/spoolgate.toml"]
    return [*sorted(shipped), folder / "init.toml"]


def table(output, first_column):
    """The rows under the heading, each as a dict."""
    lines = output[re.search(f"(?m)^{first_column}  ", output).start() :].split("\n\n")[0]
    heading, *rows = (re.split(" {2,}", line.strip()) for line in lines.splitlines())
    return [dict(zip(heading, row, strict=False)) for row in rows]


def settings(version, config, route):
    """What `explain` says of a request that the route's pattern takes."""
    path = "/" + re.sub(r"\{.*?\}|\*", "7", route["PATH"]).lstrip("/")
    method = route["METHODS"].replace("*", "POST").split(",")[0]
    output = version.output("explain", "-c", config, method, path)
    return {row["SETTING"]: row["VALUE"] for row in table(output, "SETTING")}


def assert_read_alike(release, config):
    then, now = (table(each.output("check", "-c", config), "NAME") for each in (release, TODAY))
    assert then, config
    for old, new in zip(then, now, strict=True):
        assert old.items() <= new.items(), config
        was, has_become = (settings(each, config, old) for each in (release, TODAY))
        assert was == {key: has_become.get(key) for key in was}, (config, old)


def test_released_configs_give_the_same_routes_and_settings(release, tmp_path):
    for config in configs(release, tmp_path):
        assert_read_alike(release, config)


def test_todays_configs_are_read_alike_or_refused_for_a_later_key(release, tmp_path):
    for config in configs(TODAY, tmp_path):
        result = run_cli("check", "-c", config, program=release.program)
        if result.returncode == 0:
            assert_read_alike(release, config)
        else:
            assert "unknown key" in result.stderr, result.stderr


def keys(schema, node=None, path=()):
    """The path of every key that a JSON schema allows."""
    node = schema if node is None else node
    if isinstance(node, list):
        return set().union(*(keys(schema, each, path) for each in node))
    if not isinstance(node, dict):
        return set()
    found = {path}
    if "$ref" in node:
        _, group, name = node["$ref"].split("/")
        found |= keys(schema, schema[group][name], path)
    for name, child in node.get("properties", {}).items():
        found |= keys(schema, child, (*path, name))
    inner = [node.get(word, []) for word in ("items", "allOf", "anyOf", "oneOf")]
    return found | keys(schema, inner, path)


def test_every_released_key_is_still_known(release):
    then, now = (keys(json.loads(each.output("schema"))) for each in (release, TODAY))
    assert ("route", "max_body") in then
    assert then - now == set()
