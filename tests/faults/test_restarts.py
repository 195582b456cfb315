"""Graceful restarts under mixed load cost no request, and run no endpoint twice."""

import dataclasses
import os

import pytest

from harness.soak import SOAK
from harness.wait import TIMEOUT

from .audit import broken_promises, troubles
from .rig import Rig
from .traffic import Traffic

SEED = os.environ.get("SPOOLGATE_SEED") or "1"
RESTARTS = 20 if SOAK else 4

# Twenty restarts under load take minutes while other tests share the cores.
pytestmark = [pytest.mark.slow, pytest.mark.timeout(600)]


def warm_rig(servers, **options):
    rig = Rig(servers, wait_for_app="1min", **options)
    # The gateway learns from a first response what kind of server it has.
    assert rig.gateway.request("GET", "/open/spool/deny").status == 401
    return rig


def assert_flawless(traffic, rig):
    causes = [line for line in rig.gateway.access_log() if line["status"] >= 500]
    assert [result for result in traffic.results if troubles(result)] == [], causes
    assert broken_promises(traffic.results, rig.ledger()) == []


def patient(plan):
    """A resumable upload of the rig expires within seconds, so none is left lying."""
    return dataclasses.replace(plan, conduct="finishes") if plan.kind == "tus" else plan


def test_restarts_of_the_app(servers):
    rig = warm_rig(servers)
    with Traffic(rig.https, SEED, patient) as traffic:
        for _ in range(RESTARTS):
            traffic.let_pass(30)
            rig.app.terminate()
            rig.app.start()
        traffic.let_pass(30)
    assert_flawless(traffic, rig)


def test_upgrades_of_the_gateway(servers):
    def on_http1(plan):
        # The h2 library gives up its running streams at a GOAWAY, which real clients do not.
        return dataclasses.replace(patient(plan), protocol="h1")

    rig = warm_rig(servers)
    with Traffic(rig.https, SEED, on_http1) as traffic:
        for _ in range(RESTARTS):
            traffic.let_pass(30)
            assert servers.upgrade(rig.gateway).wait(TIMEOUT) == 0
        traffic.let_pass(30)
    assert_flawless(traffic, rig)
    assert rig.gateway.log.count("a new gateway has taken over") == RESTARTS


def test_workers_that_recycle(servers):
    rig = warm_rig(servers, server=["--workers", "2", "--limit-max-requests", "60"])
    # Its workers would outlive a kill.
    servers.callback(rig.app.terminate)
    with Traffic(rig.https, SEED, patient) as traffic:
        while rig.app.log.count("Maximum request limit") < (8 if SOAK else 3):
            traffic.let_pass(30)
    assert_flawless(traffic, rig)
