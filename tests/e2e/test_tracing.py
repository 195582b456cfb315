"""Spans, from the gateway and from real tracers in the app, at one collector."""

import threading

import pytest

from harness import FORM_HEADERS, MIB, file, form, run_cli, wait_until
from harness.certificates import Https
from harness.clamd import Clamd
from harness.collector import PROMPT, Collector

ROUTE = """
[[route]]
name = "upload"
path = "/upload"
max_body = "4MiB"
resumable = true
"""
FORM = form(file("file", "a.bin", bytes(MIB)))
TRACE, PARENT = "ab" * 16, "cd" * 8
CLIENTS = {"traceparent": f"00-{TRACE}-{PARENT}-01", "tracestate": "a=b"}


@pytest.fixture
def collector(servers):
    return Collector(servers)


def traced(servers, upstream, collector, config=ROUTE, **env):
    table = f'{config}\n[tracing]\nendpoint = "{collector.url}"'
    return servers.gateway(upstream, table, env=PROMPT | env)


def start_app(servers, collector, tool):
    env = {
        "TOOL": tool,
        "OTEL_SERVICE_NAME": "app",
        "OTEL_EXPORTER_OTLP_ENDPOINT": collector.url,
        "OTEL_INSTRUMENTATION_HTTP_CAPTURE_HEADERS_SERVER_REQUEST": "content-.*",
    }
    return servers.app("apps.traced", middleware=True, env=env)


def upload(gateway, headers=None):
    assert (
        gateway.request("POST", "/upload?token=x", FORM_HEADERS | (headers or {}), FORM).status
        == 200
    )
    return gateway.wait_for_access(status=200, handoff="reference")


@pytest.mark.parametrize("tool", ["fastapi", "instrumentor"])
def test_upload_is_one_trace_with_the_app_under_the_gateway(servers, collector, tool):
    app = start_app(servers, collector, tool)
    line = upload(traced(servers, app, collector, ROUTE + 'authorize = "/authorize"'))
    stages = ["authorize", "receive", "store", "app"]
    spans = collector.trace(
        line["trace_id"], "POST upload", "POST /upload", "GET /authorize", *stages
    )
    root, endpoint = spans["POST upload"], spans["POST /upload"]

    assert (root.service, root.parent, root.is_server) == ("spoolgate", "", True)
    assert {spans[name].parent for name in stages} == {root.id}
    assert spans["authorize"].end <= spans["receive"].start < spans["receive"].end
    assert spans["receive"].end <= spans["store"].end <= spans["app"].start < root.end
    assert root.attributes == {
        "http.request.method": "POST",
        "url.path": "/upload",
        "client.address": "127.0.0.1",
        "http.response.status_code": 200,
        "http.request.body.size": len(FORM),
        "http.response.body.size": line["bytes_out"],
        "spoolgate.request_id": line["id"],
        "spoolgate.route": "upload",
        "spoolgate.handoff": "reference",
    }
    assert (endpoint.service, endpoint.parent) == ("app", spans["app"].id)
    assert spans["GET /authorize"].parent == spans["authorize"].id
    assert {span.trace for span in collector.spans} == {root.trace}
    assert not [span for span in collector.spans if "OPTIONS" in span.name]


def test_app_that_traces_alone_sees_no_probe_and_the_real_length(servers, collector):
    line = upload(servers.gateway(start_app(servers, collector, "instrumentor"), ROUTE), CLIENTS)
    endpoint = collector.trace(TRACE, "POST /upload")["POST /upload"]
    assert "trace_id" not in line
    assert {span.trace for span in collector.spans} == {TRACE}
    assert endpoint.parent == PARENT
    attributes = {key.replace("-", "_"): value for key, value in endpoint.attributes.items()}
    assert attributes["http.request.body.size"] == len(FORM)
    assert attributes["http.request.header.content_length"] == [str(len(FORM))]
    assert attributes["http.request.header.content_type"] == [FORM_HEADERS["Content-Type"]]


def test_sentry_sees_no_probe_and_no_manifest(servers, collector):
    app = start_app(servers, collector, "sentry")
    upload(servers.gateway(app, ROUTE))

    def sent():
        items = "".join(app.request("GET", "/sentry").json())
        return items if "/upload" in items else None

    items = wait_until(sent, "the upload's trace")
    assert "OPTIONS" not in items
    assert "spoolgate.manifest" not in items


@pytest.mark.parametrize("flags", ["01", "00"], ids=["sampled", "unsampled"])
def test_trace_of_the_client_goes_on(servers, collector, flags):
    app = servers.upstream()
    gateway = traced(servers, app, collector)
    gateway.request("GET", "/", CLIENTS | {"traceparent": f"00-{TRACE}-{PARENT}-{flags}"})
    _, trace, parent, passed_on = app.requests[0].headers["traceparent"].split("-")
    assert (trace, passed_on, app.requests[0].headers["tracestate"]) == (TRACE, flags, "a=b")
    assert gateway.terminate() == 0
    if flags == "01":
        collector.trace(TRACE, "GET default", "app")
    spans = {span.name: (span.parent, span.id) for span in collector.spans}
    if flags == "01":
        assert (spans["GET default"][0], spans["app"][1]) == (PARENT, parent)
    else:
        assert spans == {}


def test_every_line_of_tracestate_goes_on(servers, collector):
    app = servers.upstream()
    lines = [("tracestate", "c=d, e=f"), ("tracestate", ""), ("tracestate", "g=h")]
    traced(servers, app, collector).request("GET", "/", [*CLIENTS.items(), *lines])
    assert app.requests[0].headers["tracestate"] == "a=b,c=d,e=f,g=h"


def test_malformed_traceparent_starts_a_new_trace(servers, collector):
    app = servers.upstream()
    gateway = traced(servers, app, collector)
    gateway.request("GET", "/", CLIENTS | {"traceparent": "nonsense"})
    assert gateway.wait_for_access()["trace_id"] in app.requests[0].headers["traceparent"]
    assert "tracestate" not in app.requests[0].headers


def test_refusal_has_its_code_and_only_a_5xx_is_an_error(servers, collector):
    gateway = traced(servers, servers.address(), collector)
    gateway.request("POST", "/upload", body=bytes(5 * MIB))
    gateway.request("GET", "/")
    refused = collector.trace(gateway.wait_for_access(status=413)["trace_id"], "POST upload")
    failed = collector.trace(gateway.wait_for_access(status=502)["trace_id"], "GET default")
    outcomes = [refused["POST upload"], failed["GET default"]]
    assert [(span.attributes["spoolgate.code"], span.has_failed) for span in outcomes] == [
        ("body_too_large", False),
        ("upstream_unavailable", True),
    ]


def test_last_tus_request_has_the_stages_and_hides_the_url(servers, collector):
    gateway = traced(servers, servers.upstream(), collector)
    tus = {"Tus-Resumable": "1.0.0", "Content-Type": "application/offset+octet-stream"}
    url = gateway.request("POST", "/upload", tus | {"Upload-Length": 2}).headers["location"]
    assert gateway.request("PATCH", url, tus | CLIENTS | {"Upload-Offset": 0}, b"hi").status == 204
    spans = collector.trace(TRACE, "PATCH upload", "receive", "store", "app")
    assert url[-24:] not in str(spans)


def test_scan_is_a_stage_between_storing_and_the_app(servers, collector):
    config = f'{ROUTE}scan = "{Clamd(servers).address}"'
    gateway = traced(servers, servers.upstream(), collector, config)
    assert gateway.request("POST", "/upload", FORM_HEADERS | CLIENTS, FORM).status == 200
    spans = collector.trace(TRACE, "store", "scan", "app")
    assert spans["store"].end <= spans["scan"].start < spans["scan"].end <= spans["app"].start


def test_verbose_log_sends_the_collector_nothing_of_the_libraries(servers, collector):
    config = f'[tracing]\nendpoint = "{collector.url}"'
    https = Https(servers, servers.upstream(), config, env=PROMPT | {"RUST_LOG": "trace"})
    with https.http2() as client:
        assert client.request("GET", "/", {"authorization": "Bearer hunter2"}).status == 200
    assert https.gateway.terminate() == 0
    wait_until(lambda: len(collector.spans) >= 2, "the spans")
    assert {span.name for span in collector.spans} == {"GET default", "app"}


def test_collector_that_hangs_holds_up_no_request_and_no_exit(servers):
    released = threading.Event()
    servers.callback(released.set)
    collector = servers.upstream(lambda peer, request: released.wait(60))
    collector.url = f"http://{collector.address}"
    env = {"OTEL_BSP_MAX_QUEUE_SIZE": "8", "OTEL_EXPORTER_OTLP_TIMEOUT": "60000"}
    gateway = traced(servers, servers.upstream(), collector, **env)
    gateway.request("GET", "/")
    wait_until(lambda: collector.requests, "an export to hang")
    assert {gateway.request("GET", "/").status for _ in range(50)} == {200}
    assert gateway.terminate() == 0
    released.set()


def test_collector_that_is_down_is_logged_once_and_used_again(servers):
    address = servers.address()
    config = f'[tracing]\nendpoint = "http://{address}/v1/traces"'
    env = PROMPT | {"OTEL_EXPORTER_OTLP_TIMEOUT": "2000"}
    gateway = servers.gateway(servers.upstream(), config, env=env)

    def logs(text):
        gateway.request("GET", "/")
        return text in gateway.log

    wait_until(lambda: logs("takes no spans"), "the warning")
    assert "takes no spans" in run_cli("doctor", "-c", gateway.config_path, env=env).stdout
    collector = Collector(servers, address)
    wait_until(lambda: logs("takes spans again"), "the recovery")
    assert gateway.log.count("takes no spans") == 1
    assert collector.upstream.requests[0].target == "/v1/traces"
    assert f"{address} takes spans" in run_cli("doctor", "-c", gateway.config_path).stdout


def test_usual_variables_are_enough(servers, collector):
    env = PROMPT | {
        "OTEL_EXPORTER_OTLP_ENDPOINT": f"{collector.url}/otlp/",
        "OTEL_EXPORTER_OTLP_HEADERS": "api-key=secret",
        "OTEL_SERVICE_NAME": "edge",
        "RUST_LOG": "error",
    }
    servers.gateway(servers.upstream(), env=env).request("GET", "/", CLIENTS)
    assert collector.trace(TRACE, "GET default")["GET default"].service == "edge"
    export = collector.upstream.requests[0]
    assert (export.target, export.headers["api-key"]) == ("/otlp/v1/traces", "secret")


@pytest.mark.parametrize(
    ("config", "env", "outcome"),
    [
        ("", {}, "on"),
        ("", {"OTEL_EXPORTER_OTLP_PROTOCOL": "http/json"}, "on"),
        ("", {"OTEL_SDK_DISABLED": "TRUE"}, "off"),
        ("", {"OTEL_TRACES_EXPORTER": "none"}, "off"),
        ("[tracing]\nendpoint = false", {}, "off"),
        ("", {"OTEL_EXPORTER_OTLP_PROTOCOL": "grpc"}, "warning"),
        ("", {"OTEL_EXPORTER_OTLP_ENDPOINT": "http://127.0.0.1:4317"}, "warning"),
        ("", {"OTEL_EXPORTER_OTLP_TRACES_ENDPOINT": "127.0.0.1:4318"}, "warning"),
    ],
    ids=str,
)
def test_variables_for_the_app_never_stop_the_gateway(tmp_path, config, env, outcome):
    (tmp_path / "spoolgate.toml").write_text(f'upstream = "app:80"\n{config}')
    env = {"OTEL_EXPORTER_OTLP_ENDPOINT": "http://key@127.0.0.1:4318"} | env
    check, explain = (
        run_cli(*it, cwd=tmp_path, env=env) for it in [["check"], ["explain", "GET", "/"]]
    )
    assert check.returncode == 0
    assert ("sends no traces" in check.stdout) == (outcome == "warning")
    assert ("collector at 127.0.0.1:4318." in explain.stdout) == (outcome == "on")
