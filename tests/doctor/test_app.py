"""What the doctor finds out about the app: whether it answers, its middleware and its secret."""

import base64
import hmac
import json

import pytest

from harness import FORM_HEADERS, MIB, file, form, run_cli

from .examine import ROUTE, SECRET, SHARED, Findings, examine


def sign(message, secret=SECRET):
    return "v1=" + hmac.new(secret.encode(), message.encode(), "sha256").hexdigest()


def scripted_middleware(errors=None, report_secret=SECRET, *, surveys=True):
    """Answers probes as docs/reference/manifest.md says. With no `errors`, it gives no report."""

    def script(peer, request):
        question = request.headers.get("spoolgate-probe")
        if question is None:
            return peer.respond(405)
        headers = {}
        if len(question) == 32:
            headers["Spoolgate-Probe"] = sign(f"spoolgate-probe:{question}")
        elif question.startswith("survey"):
            peer.receive(request)
            if surveys:
                endpoint = {"name": None, "requests": [["POST", json.loads(request.body)["path"]]]}
                facts = {"is_https": True, "root_path": "", "strips_root": False, "gap": None}
                survey = json.dumps(facts | {"endpoints": [endpoint]})
                signature = sign(f"spoolgate-survey:{question.split()[1]}:{survey}")
                return peer.respond(200, {"Spoolgate-Report-Signature": signature}, survey.encode())
        elif errors is not None:
            facts = {"dir": "/mnt/spool", "uid": 7, "errors": errors}
            report = base64.b64encode(json.dumps(facts).encode()).decode()
            message = f"spoolgate-report:{question.split()[1]}:{report}"
            headers["Spoolgate-Report"] = report
            headers["Spoolgate-Report-Signature"] = sign(message, report_secret)
        peer.send_head(204, headers)

    return script


@pytest.mark.parametrize("unix", [False, True])
def test_good_set_up_passes_before_a_gateway_has_run_and_nothing_is_left(servers, unix):
    parent = servers.directory()
    app = servers.app("apps.uploads", middleware=True, unix=unix, spool=parent / "new/spool")
    findings = examine(servers, app, ROUTE + ROUTE.replace("file", "body"))
    assert findings.problems == []
    assert findings.about("middleware") == f"{app.address} has the middleware"
    assert "has the same secret" in findings.about("secret")
    assert f"reads and writes in {app.spool}" in findings.about("spool")
    assert "can hard-link" in findings.about("links")
    assert list(parent.iterdir()) == []
    assert "spoolgate:" not in app.log


def test_running_gateway_is_not_disturbed(servers):
    app = servers.app("apps.uploads", middleware=True)
    gateway = servers.gateway(app, '[defaults]\nmode = "spool"\nmax_body = "2MiB"')
    before = sorted(app.spool.rglob("*")), (app.spool / "secret").read_text()
    assert Findings(run_cli("doctor", "-c", gateway.config_path)).problems == []
    assert (sorted(app.spool.rglob("*")), (app.spool / "secret").read_text()) == before
    gateway.request("POST", "/body", FORM_HEADERS, form(file("file", "a.bin", b"x" * MIB)))
    gateway.wait_for_metric("spoolgate_handoffs_total", 1, kind="reference")


def test_each_server_that_is_down_fails(servers):
    up, down, gone = servers.upstream().address, servers.address(), servers.address(unix=True)
    findings = examine(servers, [up, down], f'[[route]]\npath = "/a"\nupstream = "{gone}"')
    assert findings.problems == [("FAIL", "app")] * 2
    for words in [f"{up} answers", f"{down} does not", f"{gone} does not", "start the app"]:
        assert words in findings.about("app")


def test_app_that_hangs_fails(servers):
    findings = examine(servers, servers.upstream(lambda peer, request: None))
    assert findings.problems == [("FAIL", "app")]
    assert "no answer in 5s" in findings.about("app")


@pytest.mark.parametrize(("status", "problems"), [(302, []), (503, [("FAIL", "app")])])
def test_health_check_is_asked_and_its_secret_is_not_shown(servers, status, problems):
    upstream = servers.upstream(lambda peer, request: peer.respond(status, {"Location": "/"}))
    findings = examine(servers, upstream, 'health_check = "/up/${V}"', env={"V": "hush"})
    assert findings.problems == problems
    assert [it.target for it in upstream.requests if it.method == "GET"] == ["/up/hush"]
    assert "hush" not in findings.text


@pytest.mark.parametrize(
    ("keys", "level"),
    [("", "FAIL"), ("resumable = true", "warn"), ('handoff = "manifest"', "warn")],
)
def test_app_without_the_middleware(servers, keys, level):
    findings = examine(servers, servers.app("apps.uploads"), ROUTE + keys)
    assert findings.problems == [(level, "middleware")]
    assert "add_middleware" in findings.about("middleware")


def test_app_that_answers_204_to_all_is_not_taken_for_the_middleware(servers):
    upstream = servers.upstream(lambda peer, request: peer.send_head(204))
    assert examine(servers, upstream).problems == [("FAIL", "middleware")]


def test_app_gets_only_options_at_a_path_and_host_of_the_route(servers):
    upstream = servers.upstream(scripted_middleware({}))
    route = ROUTE.replace("/{lane}/file", "/u/{id:int}/{name}.png") + 'host = "*.a.test"'
    assert examine(servers, upstream, route, env=SHARED).problems == []
    assert {request.method for request in upstream.requests} == {"OPTIONS"}
    probe = upstream.requests[-1]
    assert (probe.target, probe.headers["host"]) == ("/u/0/0.png", "doctor.a.test")


def test_other_secret_is_told_from_a_missing_one(servers):
    app = servers.app("apps.uploads", middleware=True, env={"SPOOLGATE_SECRET": "another"})
    findings = examine(servers, app, env=SHARED)
    assert findings.problems == [("FAIL", "secret")]
    assert "another secret" in findings.about("secret")
    assert SECRET not in findings.text

    findings = examine(servers, servers.app("apps.uploads", middleware=True), spool="elsewhere")
    assert findings.problems == [("FAIL", "secret")]
    assert "cannot read a secret" in findings.about("secret")


def test_app_that_looks_in_another_folder_says_which(servers):
    app = servers.app("apps.uploads", middleware=True, env=SHARED)
    findings = examine(servers, app, spool="elsewhere", env=SHARED)
    assert findings.problems == [("FAIL", "spool")]
    assert f"it looks in {app.spool}" in findings.about("spool")


@pytest.mark.parametrize(
    ("errors", "file_mode", "problems"),
    [
        ({"read": "Denied", "link": "Denied"}, "0660", [("FAIL", "spool")]),
        ({"lock": "Denied"}, "0660", [("FAIL", "spool")]),
        ({"write": "Denied\nagain", "link": "Denied"}, "0660", [("warn", "spool")]),
        ({"link": "Denied"}, "0660", [("warn", "links")]),
        ({"link": "Denied"}, "0644", []),
    ],
)
def test_what_the_app_cannot_do_is_a_finding(servers, errors, file_mode, problems):
    upstream = servers.upstream(scripted_middleware(errors))
    findings = examine(servers, upstream, env=SHARED, limits=f"file_mode = '{file_mode}'")
    assert findings.problems == problems
    assert ("Denied" in findings.text) == bool(problems)


@pytest.mark.parametrize(
    "script",
    [scripted_middleware(), scripted_middleware({"read": "Denied"}, "another secret")],
    ids=["no report", "wrongly signed"],
)
def test_without_a_valid_report_the_probe_still_counts(servers, script):
    findings = examine(servers, servers.upstream(script), env=SHARED)
    assert findings.problems == [("skip", "links")]
    assert "sees the spool" in findings.about("spool")


def test_middleware_reports_real_failures_and_only_to_a_signed_question(servers):
    app = servers.app("apps.uploads", middleware=True, env=SHARED)
    nonce = "a" * 32
    (app.spool / nonce).mkdir(parents=True)

    def report(signature):
        answer = app.request("OPTIONS", "/", {"Spoolgate-Probe": f"report {nonce} {signature}"})
        assert answer.status == 204
        return answer.headers.get("spoolgate-report")

    message = f"spoolgate-report-question:{nonce}"
    for wrong in ["v1=", sign(message, "another"), sign(f"spoolgate-probe:{nonce}")]:
        assert report(wrong) is None
    facts = json.loads(base64.b64decode(report(f"v1=00, {sign(message)}")))
    assert facts["errors"] == dict.fromkeys(["read", "link"], "No such file or directory")
    assert list((app.spool / nonce).iterdir()) == []
