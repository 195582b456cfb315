"""The manifests in deploy/kubernetes, as far as they can be checked without a cluster."""

import re
from pathlib import Path

import pytest
import yaml

from harness import run_cli
from harness.process import ROOT

MANIFESTS = sorted((ROOT / "deploy/kubernetes").glob("*.yaml"))


@pytest.fixture(params=MANIFESTS, ids=lambda path: path.stem)
def objects(request):
    return list(yaml.safe_load_all(request.param.read_text()))


def of_kind(objects, *kinds):
    found = [each for each in objects if each["kind"] in kinds]
    assert found, f"no {kinds}"
    return found


def pods(objects):
    return [each["spec"]["template"] for each in of_kind(objects, "Deployment", "StatefulSet")]


def gateway_container(objects):
    containers = [each for pod in pods(objects) for each in pod["spec"]["containers"]]
    (gateway,) = [each for each in containers if each["name"] == "gateway"]
    return gateway


def gateway_pod(objects):
    gateway = gateway_container(objects)
    (pod,) = [pod for pod in pods(objects) if gateway in pod["spec"]["containers"]]
    return pod


def gateway_config(objects):
    (config_map,) = of_kind(objects, "ConfigMap")
    return config_map["data"]["spoolgate.toml"]


def setting(objects, key):
    return re.search(rf'^{key} = "(.*)"', gateway_config(objects), re.MULTILINE)[1]


def seconds(objects, key):
    number, unit = re.fullmatch(r"(\d+)(s|min)", setting(objects, key)).groups()
    return int(number) * {"s": 1, "min": 60}[unit]


def assert_passes_check(config, folder):
    (folder / "spoolgate.toml").write_text(config)
    result = run_cli("check", cwd=folder)
    assert result.returncode == 0, result.stderr
    assert "warning" not in result.stdout


def test_scaling_page_links_to_each_manifest():
    page = (ROOT / "docs/how-to/scale-out.md").read_text()
    linked = re.findall(r"\(\.\./\.\./(deploy/kubernetes/.+?)\)", page)
    assert linked
    assert sorted(ROOT / path for path in linked) == MANIFESTS


def test_config_passes_check_with_no_warning(objects, tmp_path):
    assert_passes_check(gateway_config(objects), tmp_path)


def test_config_on_the_s3_page_passes_check_with_no_warning(tmp_path):
    page = (ROOT / "docs/how-to/store-in-s3.md").read_text()
    assert_passes_check(re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1], tmp_path)


def test_gateway_listens_on_the_ports_of_its_container(objects):
    ports = {port["name"]: port["containerPort"] for port in gateway_container(objects)["ports"]}
    assert setting(objects, "listen") == f"0.0.0.0:{ports['http']}"
    assert setting(objects, "admin") == f"0.0.0.0:{ports['admin']}"


def test_spool_is_on_a_writable_volume(objects):
    mounts = gateway_container(objects)["volumeMounts"]
    writable = [mount["mountPath"] for mount in mounts if not mount.get("readOnly")]
    assert any(map(Path(setting(objects, "dir")).is_relative_to, writable))


def test_each_service_selects_a_pod_that_has_its_ports(objects):
    for service in of_kind(objects, "Service"):
        selector = service["spec"]["selector"].items()
        (pod,) = [pod for pod in pods(objects) if selector <= pod["metadata"]["labels"].items()]
        names = {port["name"] for each in pod["spec"]["containers"] for port in each["ports"]}
        assert {port["targetPort"] for port in service["spec"]["ports"]} <= names


def test_readiness_fails_before_the_listeners_close(objects):
    probe = gateway_container(objects)["readinessProbe"]
    noticed_after = probe.get("periodSeconds", 10) * probe.get("failureThreshold", 3)
    assert noticed_after < seconds(objects, "drain_delay")


def test_grace_period_covers_the_drain_and_the_last_uploads(objects):
    assert "lifecycle" not in gateway_container(objects), "a preStop hook would add to the time"
    needed = seconds(objects, "drain_delay") + seconds(objects, "shutdown_timeout")
    assert gateway_pod(objects)["spec"]["terminationGracePeriodSeconds"] > needed


def test_app_in_the_pod_of_the_gateway_is_a_sidecar_and_so_stops_last(objects):
    pod = gateway_pod(objects)["spec"]
    assert pod["containers"] == [gateway_container(objects)]
    sidecars = [it for it in pod.get("initContainers", []) if it.get("restartPolicy") == "Always"]
    assert bool(sidecars) == setting(objects, "upstream").startswith("127.0.0.1:")


def test_annotations_lead_prometheus_to_the_admin_port(objects):
    annotations = gateway_pod(objects)["metadata"]["annotations"]
    assert annotations["prometheus.io/scrape"] == "true"
    assert setting(objects, "admin") == f"0.0.0.0:{annotations['prometheus.io/port']}"


def test_pod_monitor_selects_the_admin_port_of_the_gateway_alone(objects):
    path = ROOT / "deploy/kubernetes/monitoring/podmonitor.yaml"
    monitor = yaml.safe_load(path.read_text())["spec"]
    selector = monitor["selector"]["matchLabels"].items()
    selected = [pod for pod in pods(objects) if selector <= pod["metadata"]["labels"].items()]
    assert selected == [gateway_pod(objects)]

    ports = {port["name"]: port["containerPort"] for port in gateway_container(objects)["ports"]}
    [endpoint] = monitor["podMetricsEndpoints"]
    assert setting(objects, "admin") == f"0.0.0.0:{ports[endpoint['port']]}"


def test_fleet_has_no_volume_that_outlasts_a_pod():
    objects = list(yaml.safe_load_all((ROOT / "deploy/kubernetes/fleet.yaml").read_text()))
    assert not {"StatefulSet", "PersistentVolumeClaim"} & {each["kind"] for each in objects}
    kinds = {key for volume in gateway_pod(objects)["spec"]["volumes"] for key in volume}
    assert kinds == {"name", "configMap", "emptyDir"}
    assert setting(objects, "resume_in") == "store"
