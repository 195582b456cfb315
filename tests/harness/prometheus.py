"""A real Prometheus that scrapes gateways, and itself as an unrelated target."""

import json
import time
from urllib.parse import urlencode

from .client import Endpoint
from .process import Process
from .tools import require
from .wait import wait_until


class Prometheus(Process, Endpoint):
    def __init__(self, directory, address, gateways):
        self.address = address
        self.gateways = gateways
        jobs = {"spoolgate": [gateway.admin for gateway in gateways], "prometheus": [address]}
        config = {
            "global": {"scrape_interval": "500ms"},
            "scrape_configs": [
                {"job_name": job, "static_configs": [{"targets": targets}]}
                for job, targets in jobs.items()
            ],
        }
        (directory / "prometheus.yml").write_text(json.dumps(config))
        command = [
            require("prometheus"),
            "--config.file=prometheus.yml",
            "--storage.tsdb.path=data",
            f"--web.listen-address={address}",
        ]
        super().__init__(command, directory)

    def is_ready(self):
        try:
            return self.request("GET", "/-/ready").status == 200
        except (OSError, EOFError):
            return False

    def api(self, path, parameters):
        response = self.request("GET", f"/api/v1/{path}?{urlencode(parameters)}")
        assert response.status == 200, f"{parameters}: {response.body}"
        return response.json()["data"]

    def query(self, expression, **options):
        """`(labels, value)` for each series, now or at a `time`."""
        result = self.api("query", {"query": expression, **options})["result"]
        return [(series["metric"], float(series["value"][1])) for series in result]

    def query_range(self, expression, seconds=60, end=None):
        """`(labels, value)` for each series and each of the `seconds` before `end`, or now."""
        end = end or time.time()
        window = {"start": end - seconds, "end": end, "step": 1}
        result = self.api("query_range", {"query": expression, **window})["result"]
        return [(each["metric"], float(value)) for each in result for _, value in each["values"]]

    def label_values(self, selector, label):
        return self.api(f"label/{label}/values", {"match[]": selector})

    def wait_for_scrape(self):
        """Until every gateway has been scraped since this call."""
        fresh = f"timestamp(spoolgate_build_info) > {time.time()}"
        wait_until(lambda: len(self.query(fresh)) == len(self.gateways), "a scrape of each gateway")


def start_prometheus(servers, *gateways):
    prometheus = Prometheus(servers.directory(), servers.address(), gateways)
    servers.callback(prometheus.kill)
    prometheus.start().wait_for_scrape()
    return prometheus
