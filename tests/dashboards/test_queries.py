"""The dashboards' and alerts' queries, on a real Prometheus that scrapes two real gateways."""

import json
import math
import re
import time
from types import SimpleNamespace

import pytest
import yaml

from harness import FORM_HEADERS, KIB, MIB, file, form, request_bytes, wait_until
from harness.clamd import MALWARE, Clamd
from harness.process import ROOT
from harness.prometheus import start_prometheus
from harness.stores import Store, s3_gateway
from spoolgate import signed_url

DASHBOARDS = {
    path.stem: json.loads(path.read_text()) for path in sorted(ROOT.glob("dashboards/*.json"))
}
PANELS = {
    f"{name}: {panel['title']}": panel
    for name, dashboard in DASHBOARDS.items()
    for panel in dashboard["panels"]
    if panel["type"] != "row"
}
ALERTS = yaml.safe_load((ROOT / "dashboards/alerts.yml").read_text())["groups"][0]["rules"]

# An unnamed route is labelled with its pattern, which is not a regex for itself.
UPLOADS = "/{lane}/file"
CONFIG = f"""
[[route]]
name = "resumable"
path = "/tus/file"
mode = "spool"
resumable = true

[[route]]
path = "{UPLOADS}"
max_body = "1MiB"
mode = "spool"
enforce = {{enforce}}

[[route]]
name = "unlimited"
path = "/any/body"
max_body = "unlimited"

[[route]]
name = "copied"
path = "/copied/body"
mode = "spool"

[[route]]
name = "idle"
path = "/idle"

[[files]]
prefix = "/media/"
dir = "media"
"""
S3_ROUTE = """
[[route]]
name = "s3"
path = "/s3/file"
max_body = "1GiB"
mode = "spool"
store = "s3"
"""
SCANNED_ROUTE = """
[[route]]
name = "scanned"
path = "/scanned/body"
mode = "buffer"
scan = "{clamd}"
"""
STRAINED = """
max_connections = 2

[[route]]
name = "held"
path = "/held"
mode = "buffer"
"""
TUS = {"Tus-Resumable": "1.0.0", "Content-Type": "application/offset+octet-stream"}


def upload(gateway, size, path="/any/file"):
    body = form(file("file", "a.bin", bytes(size)))
    return gateway.request("POST", path, FORM_HEADERS, body).status


def start_resumable(gateway, length, sent):
    headers = TUS | {"Upload-Length": length}
    return gateway.request("POST", "/tus/file", headers, bytes(sent)).status


def download(gateway):
    (gateway.directory / "media").mkdir()
    (gateway.directory / "media/a.bin").write_bytes(bytes(KIB))
    return gateway.request("GET", signed_url("/media/a.bin", 60, spool_dir=gateway.spool)).status


class Moment:
    """A Prometheus as it stood just after a good scrape of each target.

    A scrape that times out hides all the series of its target until the next one.
    """

    def __init__(self, prometheus):
        self._prometheus = prometheus
        self.api, self.label_values = prometheus.api, prometheus.label_values
        targets = len(prometheus.gateways) + 1

        def is_whole():
            self.time = math.ceil(time.time())
            later = f"timestamp(up) > {self.time}"
            wait_until(lambda: len(prometheus.query(later)) == targets, "the next scrapes")
            return len(self.query("up == 1")) == targets

        wait_until(is_whole, "a good scrape of each target")

    def query(self, expression):
        return self._prometheus.query(expression, time=self.time)

    def query_range(self, expression):
        return self._prometheus.query_range(expression, end=self.time)


def frozen(site):
    return SimpleNamespace(prometheus=Moment(site.prometheus))


@pytest.fixture(scope="module")
def site(module_servers):
    """`strict` is set up well, and has S3. `lax` enforces nothing, and lacks the middleware."""
    app = module_servers.app("apps.uploads", middleware=True)
    store = Store(module_servers, "rclone")
    config = S3_ROUTE + CONFIG.replace("{enforce}", "true") + '[spool]\nmax_size = "1GiB"'
    clamd = Clamd(module_servers)
    config = SCANNED_ROUTE.format(clamd=clamd.address) + config
    bucket = store.bucket().name
    strict = s3_gateway(
        module_servers, app, store.address, bucket, config, s3="retry_for = 0", spool=app.spool
    )
    plain_app = module_servers.upstream()
    no_valkey = f'[fleet]\nvalkey = "redis://{module_servers.address()}"\n'
    counted_alone = no_valkey + "[defaults]\nmax_uploads = 9\n"
    lax = module_servers.gateway(plain_app, counted_alone + CONFIG.replace("{enforce}", "false"))
    prometheus = start_prometheus(module_servers, strict, lax)

    sizes = [KIB, 300 * KIB, 1000 * KIB, 3 * MIB]
    assert [upload(strict, size) for size in sizes] == [200, 200, 200, 413]
    assert strict.request("POST", "/any/body", body=bytes(2 * MIB)).status == 200
    assert [start_resumable(strict, 4 * KIB, sent) for sent in (4 * KIB, KIB)] == [201, 201]
    # This endpoint reads the form as bytes, which the app reports as a copy.
    assert upload(strict, 300 * KIB, "/copied/body") == 200
    assert download(strict) == 200
    assert upload(strict, 9 * MIB, "/s3/file") == 200
    store.kill()
    assert upload(strict, 300 * KIB, "/s3/file") == 503
    assert strict.request("POST", "/scanned/body", body=b"a good file").status == 200
    assert strict.request("POST", "/scanned/body", body=MALWARE).status == 422
    clamd.kill()
    assert strict.request("POST", "/scanned/body", body=b"a good file").status == 503
    assert upload(lax, 1500 * KIB) == 200
    plain_app.stop()
    assert lax.request("GET", "/").status == 502

    strict.wait_for_metric("spoolgate_requests_total", 14)
    wait_until(
        lambda: strict.metric("spoolgate_store_errors_total", operation="delete"),
        "the clean-up to fail too",
    )
    strict.wait_for_metric("spoolgate_resumable_bytes", KIB)
    lax.wait_for_metric("spoolgate_requests_total", 2)
    lax.wait_for_metric("spoolgate_upstream_up", 0)
    # With this many samples, `increase()` cannot extrapolate one event to two.
    for _ in range(4):
        prometheus.wait_for_scrape()
    return SimpleNamespace(prometheus=Moment(prometheus), strict=strict.admin, lax=lax.admin)


@pytest.fixture
def watch(servers):
    """Starts a gateway with no app behind it, and a Prometheus of its own."""

    def start(config):
        gateway = servers.gateway(servers.address(), config)
        return SimpleNamespace(gateway=gateway, prometheus=start_prometheus(servers, gateway))

    return start


def interpolate(expression, instance=".*", route=None):
    """Fill in the variables as Grafana does. The default is All, or else the uploads route."""
    values = {
        "$__rate_interval": "2m",
        "$__range": "1h",
        "$instance": instance,
        '=~"$route"': "=~" + json.dumps(re.escape(route) if route else ".*"),
        '="$route"': "=" + json.dumps(route or UPLOADS),
    }
    for variable, value in values.items():
        expression = expression.replace(variable, value)
    return expression


def run(site, target, **variables):
    ask = site.prometheus.query if target["instant"] else site.prometheus.query_range
    return ask(interpolate(target["expr"], **variables))


def shown(site, panel, **variables):
    """A panel's last value for each legend."""
    return {
        re.sub(r"{{(\w+)}}", lambda name, has=labels: has[name[1]], target["legendFormat"]): value
        for target in PANELS[panel]["targets"]
        for labels, value in run(site, target, **variables)
    }


def counted(site, panel, **variables):
    """The same in whole events, since `increase()` extrapolates upwards."""
    return {legend: int(value) for legend, value in shown(site, panel, **variables).items()}


def alerting(site, name):
    """The labels for which an alert's condition holds now."""
    [rule] = [rule for rule in ALERTS if rule["alert"] == name]
    return [labels for labels, _ in site.prometheus.query(rule["expr"])]


@pytest.mark.parametrize("panel", PANELS)
def test_every_query_returns_finite_data_with_the_labels_of_its_legend(site, panel):
    assert PANELS[panel]["targets"]
    for target in PANELS[panel]["targets"]:
        samples = run(site, target)
        assert samples, target["expr"]
        for labels, value in samples:
            assert math.isfinite(value), (target["expr"], labels)
            assert set(re.findall(r"{{(\w+)}}", target["legendFormat"])) <= labels.keys()


@pytest.mark.parametrize("route", ["idle", "unlimited"])
def test_idle_or_unlimited_route_shows_no_nan_or_infinity(site, route):
    targets = [target for panel in PANELS.values() for target in panel["targets"]]
    values = [value for target in targets for _, value in run(site, target, route=route)]
    assert values
    assert all(map(math.isfinite, values))


@pytest.mark.parametrize("dashboard", DASHBOARDS)
def test_variables_list_the_gateways_and_their_routes(site, dashboard):
    choices = {}
    for variable in DASHBOARDS[dashboard]["templating"]["list"]:
        if variable["type"] == "query":
            call = re.fullmatch(r"label_values\((.+), (\w+)\)", interpolate(variable["query"]))
            choices[variable["name"]] = set(site.prometheus.label_values(*call.groups()))
    assert choices == {
        "instance": {site.strict, site.lax},
        "route": {UPLOADS, "unlimited", "copied", "idle", "resumable", "s3", "scanned", "default"},
    }


def test_first_refusal_shows_and_reasons_that_never_occurred_do_not(site):
    assert counted(site, "route: Refused in this range") == {"body_too_large": 1}
    assert shown(site, "overview: Refusals by reason").keys() == {
        "body_too_large",
        "malware_found",
        "scanner_unavailable",
        "store_unavailable",
        "upstream_unavailable",
    }


def test_what_enforce_false_let_pass_is_kept_apart(site):
    assert counted(site, "route: Would be refused", instance=site.lax) == {"body_too_large": 1}
    assert counted(site, "route: Refused", instance=site.lax) == {"Refused": 0}


def test_replays_show_only_where_the_middleware_is_missing(site):
    assert counted(site, "overview: Replays", instance=site.lax) == {"Replays": 1}
    assert counted(site, "overview: Replays", instance=site.strict) == {"Replays": 0}


def test_copy_in_the_app_shows_with_its_cause(site):
    copies = shown(site, "overview: Copies in the app", instance=site.strict)
    assert [cause for cause, rate in copies.items() if rate > 0] == ["parse"]


def test_only_the_gateway_that_misses_its_valkey_shows_and_alerts(site):
    assert shown(site, "overview: Valkey in use") == {site.lax: 0}
    assert shown(site, "overview: Counted without Valkey")[site.lax] > 0
    assert [labels["instance"] for labels in alerting(site, "SpoolgateValkeyDown")] == [site.lax]


def test_each_body_falls_in_its_band_of_the_limit(site):
    bands = shown(site, "route: Bodies by share of the limit", instance=site.strict)
    assert [band for band, count in bands.items() if count > 0.5] == [
        "up to 10%",
        "10 to 50%",
        "90 to 100%",
        "over 2x",
    ]


def test_route_variable_narrows_the_overview(site):
    assert shown(site, "overview: Throughput").keys() == {
        UPLOADS,
        "unlimited",
        "copied",
        "resumable",
        "s3",
        "scanned",
    }
    assert shown(site, "overview: Throughput", route=UPLOADS).keys() == {UPLOADS}


def test_only_finite_limits_are_drawn(site):
    assert shown(site, "route: Limit") == {"Limit": MIB}
    assert shown(site, "route: Limit", route="unlimited") == {}
    assert shown(site, "overview: Spool use").keys() == {
        site.strict,
        site.lax,
        f"{site.strict} quota",
    }


def test_resumable_uploads_show_what_finished_and_what_waits(site):
    assert shown(site, "overview: Resumable uploads").keys() == {"created", "completed"}
    assert shown(site, "overview: Unfinished uploads")["resumable"] == 1
    assert shown(site, "overview: Held for unfinished uploads")["resumable"] == KIB


def test_downloads_show_their_kind_and_their_gateway(site):
    assert shown(site, "overview: Downloads").keys() == {"link"}
    assert shown(site, "overview: Download throughput").keys() == {site.strict}


def test_store_shows_the_calls_that_were_made_and_those_that_failed(site):
    failed = {"put", "delete"}
    assert shown(site, "overview: Store errors").keys() == failed
    multipart = {"create", "part", "complete"}
    assert shown(site, "overview: Store latency, p95").keys() == failed | multipart
    assert shown(site, "overview: Store throughput").keys() == {site.strict}


def test_scans_show_their_results_and_alert(site):
    assert shown(site, "overview: Scans").keys() == {"clean", "infected", "unavailable"}
    assert [labels["route"] for labels in alerting(site, "SpoolgateMalwareFound")] == ["scanned"]
    [labels] = alerting(site, "SpoolgateScannerUnavailable")
    assert labels["instance"] == site.strict


def test_dead_app_shows(site):
    assert shown(site, "overview: Upstreams down") == {"Upstreams down": 1}
    assert shown(site, "overview: 5xx", instance=site.lax) == {"5xx": pytest.approx(0.5)}


def test_min_free_is_drawn_beside_the_free_space(site):
    lines = shown(site, "overview: Free space on the spool's disk", instance=site.lax)
    assert lines.keys() == {site.lax, f"{site.lax} min_free"}
    assert lines[f"{site.lax} min_free"] == 256 * MIB


def test_strain_on_a_gateway_shows_and_alerts(servers, watch):
    site = watch(STRAINED)
    gateway, admin = site.gateway, site.gateway.admin
    names = ["SpoolgateAcceptErrors", "SpoolgateRequestsWaiting", "SpoolgateConnectionsNearLimit"]
    assert [name for name in names if alerting(site, name)] == []

    with gateway.limited("nofile", 0):
        clients = [servers.enter_context(gateway.connect()) for _ in range(2)]
        wait_until(lambda: "cannot accept" in gateway.log, "an accept to fail")
    for client in clients:
        client.send(request_bytes("POST", "/held", body=b"whole"))
    gateway.wait_for_metric("spoolgate_waiting_requests", 2)

    wait_until(lambda: all(alerting(site, name) for name in names), "each alert's condition")
    waiting = "overview: Waiting for the app"
    wait_until(lambda: shown(site, waiting).get("held") == 2, "both requests")
    site = frozen(site)
    assert shown(site, "route: Waiting for the app", route="held") == {admin: 2}
    assert shown(site, "overview: Connections") == {admin: 2}
    assert shown(site, "overview: Connections against the limit") == {admin: 1}
    assert shown(site, "overview: Failed accepts")[admin] > 0


def test_disk_alerts_by_its_min_free_and_a_dead_gateway_by_its_address(watch):
    site = watch('[spool]\nmin_free = "1000TiB"')
    alive = frozen(site)
    assert [labels["instance"] for labels in alerting(alive, "SpoolgateDiskLow")] == [
        site.gateway.admin
    ]
    assert alerting(alive, "SpoolgateDown") == []
    site.gateway.kill()
    [labels] = wait_until(lambda: alerting(site, "SpoolgateDown"), "a failed scrape")
    assert labels["instance"] == site.gateway.admin


def test_process_panels_leave_out_other_programs(site):
    assert shown(site, "overview: Memory").keys() == {site.strict, site.lax}


@pytest.mark.parametrize("rule", ALERTS, ids=lambda rule: rule["alert"])
def test_alert_selects_series_that_the_gateway_exports(site, rule):
    selectors = re.findall(r"\b(?:spoolgate_\w+|up\b)(?:{.*?})?", rule["expr"])
    assert selectors
    for selector in selectors:
        assert site.prometheus.query(selector), selector
