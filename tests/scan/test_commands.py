"""`check`, `explain`, `doctor` and the OpenAPI document."""

import json
import re
from types import SimpleNamespace

import pytest

from doctor.examine import examine, write_config
from harness import run_cli
from harness.clamd import Clamd
from harness.process import ROOT

from .site import Site, route

UNUSED = SimpleNamespace(address="127.0.0.1:3310")
SCAN = f'scan = "{UNUSED.address}"\n'


def command(servers, config, *args):
    return run_cli(*args, "-c", write_config(servers, "127.0.0.1:8000", config))


def doctor(servers, clamd, size="2MiB"):
    config = route("upload", clamd, f'mode = "buffer"\nmax_body = "1GiB"\nmax_file = "{size}"')
    config += route("small", clamd, 'mode = "buffer"\nmax_body = "1KiB"')
    findings = examine(servers, servers.upstream(), config)
    levels = [level for level, topic in findings.problems if topic == "scanner"]
    return levels, findings.about("scanner")


@pytest.mark.parametrize(
    ("config", "words"),
    [
        (f'[[route]]\npath = "/a"\n{SCAN}', "for the same route"),
        (f"[defaults]\n{SCAN}", "in [defaults]"),
        (
            f'[defaults]\nmode = "spool"\n{SCAN}[[route]]\npath = "/a"\nmode = "stream"',
            "scan = false",
        ),
        ("[scanner]\nmax_scans = 0", "no upload could be scanned"),
        ('[[route]]\npath = "/a"\nmode = "spool"\nscan = true', "an address"),
    ],
)
def test_config_errors(servers, config, words):
    result = command(servers, config, "check")
    assert result.returncode != 0
    assert words in " ".join(result.stderr.replace("│", "").split())


def test_check_and_explain_show_the_scan(servers):
    config = '[scanner]\nmax_scans = 3\n[[route]]\npath = "/a"\nresumable = true\nscan = "unix:av"'
    assert "spool, resumable, scanned" in command(servers, config, "check").stdout
    text = command(servers, config, "explain", "POST", "/a").stdout
    assert re.search(r"^scan +unix:/\S+/av +route", text, re.MULTILINE)
    assert "max_scans = 3 and timeout = 1m" in text
    assert "has no effect" in command(servers, "[scanner]\nmax_scans = 3", "check").stdout


def test_settings_in_the_manual_satisfy_doctor(servers):
    page = (ROOT / "docs/how-to/scan-for-viruses.md").read_text()
    config, settings = re.findall(r"```(?:toml|text)\n(.*?)```", page, re.DOTALL)[:2]
    lines = dict(line.split() for line in settings.splitlines())
    del lines["TCPAddr"], lines["TCPSocket"]
    config = config.replace(UNUSED.address, Clamd(servers, **lines).address)
    app = servers.app("apps.uploads", middleware=True)
    findings = examine(servers, app, config)
    assert [problem for problem in findings.problems if problem[1] == "scanner"] == []
    assert "reads files of 25 MiB" in findings.about("scanner")


@pytest.mark.parametrize("limit", ["MaxFileSize", "StreamMaxLength"])
def test_doctor_names_the_limit_that_is_below_the_routes(servers, limit):
    levels, text = doctor(servers, Clamd(servers, AlertExceedsMax="no", **{limit: "1M"}))
    assert levels == ["warn", "warn"]
    assert f"does not read a file of 2 MiB (over {limit}" in text
    assert "at least 2M" in text
    assert "AlertExceedsMax yes" in text


@pytest.mark.parametrize(("scan_size", "expected"), [("4M", []), ("16M", ["warn"])])
def test_doctor_finds_a_clamd_that_cuts_off_files_in_a_zip(servers, scan_size, expected):
    clamd = Clamd(servers, AlertExceedsMax="yes", MaxFileSize="4M", MaxScanSize=scan_size)
    levels, text = doctor(servers, clamd)
    assert levels == expected
    assert ("MaxFileSize as high as MaxScanSize" in text) == bool(expected)


def test_doctor_fails_for_a_clamd_that_is_down_or_cannot_be_believed(servers):
    clamd = Clamd(servers, ScanArchive="no")
    levels, text = doctor(servers, clamd)
    assert (levels, "ScanArchive" in text) == (["FAIL"], True)
    clamd.kill()
    levels, text = doctor(servers, clamd)
    assert (levels, "cannot connect" in text) == (["FAIL"], True)


def test_doctor_warns_of_a_route_that_takes_more_than_any_clamd_reads(servers, clamd):
    config = route("upload", clamd, 'mode = "buffer"\nmax_body = "unlimited"')
    assert "no file of 2 GiB" in examine(servers, servers.upstream(), config).about("scanner")


def test_openapi_document_has_the_refusals(servers, clamd):
    site = Site(servers, 'openapi = "/openapi.json"\n' + route("upload", clamd))
    document = json.dumps({"openapi": "3.1.0", "paths": {"/upload": {"post": {"requestBody": {}}}}})
    headers = {"Content-Type": "application/json"}
    site.app.script = lambda peer, _: peer.respond(200, headers, document.encode())
    operation = site.gateway.request("GET", "/openapi.json").json()["paths"]["/upload"]["post"]
    assert "scanned for malware" in operation["description"]
    assert {"422", "503"} <= operation["responses"].keys()
