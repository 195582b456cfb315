"""Mixed traffic under each fault. In all of it, some clients vanish or stall at any offset."""

import contextlib
import os
import random
import time
from collections import Counter
from dataclasses import dataclass

import pytest

from harness import MIB
from harness.gateway import HASTE
from harness.soak import SOAK

from . import faults
from .audit import broken_promises, troubles
from .rig import Rig
from .traffic import Traffic

SEED = os.environ.get("SPOOLGATE_SEED") or "1"

NO_APP, NO_STORE, NO_ROOM = "502 upstream_unavailable", "503 store_unavailable", "507 spool_full"
# A HEAD has no code, and gives 423 for a 5xx. An upload that is held up for long expires.
TUS_HELD_UP = {"423", "404", "404 not_found"}
# Each fault, and what a client may meet because of it. At least one client must.
SYMPTOMS = {
    faults.descriptors_run_out: {NO_APP, NO_STORE},
    faults.spool_unwritable: {NO_STORE},
    faults.gateway_killed: {"broken"},
    faults.app_killed: {NO_APP, "broken"},
    faults.disk_full: {NO_ROOM},
    faults.reloads: set(),
    faults.nothing: set(),
}
SCENARIOS = {
    # The gateway lives through this one, so that a leak would add up.
    "two_at_once": [it for it in SYMPTOMS if it not in (faults.gateway_killed, faults.nothing)],
    **{fault.__name__: [fault] for fault in SYMPTOMS},
}
SECONDS = SOAK / len(SCENARIOS) or 2
# A folder that could not be removed at once waits for the next sweep.
SWEEP_WAIT = 45

pytestmark = [pytest.mark.parametrize("scenario", SCENARIOS), pytest.mark.timeout(SECONDS + 180)]


@dataclass
class Run:
    rig: Rig
    under_faults: list
    afterwards: list
    rounds: int


def run_scenario(servers, name):
    chosen = SCENARIOS[name]
    rig = Rig(servers, small_disk=faults.disk_full in chosen, env=None if SOAK else HASTE)
    rng, traffic = random.Random(f"{SEED}/{name}"), Traffic(rig.https, f"{SEED}/{name}")
    symptoms, rounds, started = symptoms_of(name), 0, time.monotonic()

    def has_bitten():
        return not symptoms or any(troubles(result) & symptoms for result in traffic.results)

    with traffic:
        while (elapsed := time.monotonic() - started) < SECONDS or not has_bitten():
            assert rounds < 20 or has_bitten(), "the fault has no effect"
            traffic.let_pass(rng.randint(10, 40))
            if elapsed < SECONDS / 2:
                rig.usual_memory = max(rig.usual_memory, rig.memory())
            with contextlib.ExitStack() as stack:
                for fault in rng.sample(chosen, min(2, len(chosen))):
                    stack.enter_context(fault(rig, rng))
                # The fault's length. No request need end during it.
                time.sleep(rng.uniform(0.05, 0.4))
            rounds += 1
    hit = len(traffic.results)
    with traffic:
        traffic.let_pass(30)
    # Spares the minute for which a resumable upload's folder may be without a record.
    for folder in rig.gateway.spool.glob("uploads/*"):
        with contextlib.suppress(FileNotFoundError):
            os.utime(folder, (0, 0))
    return Run(rig, traffic.results[:hit], traffic.results[hit:], rounds)


def symptoms_of(scenario):
    return set().union(*(SYMPTOMS[fault] for fault in SCENARIOS[scenario]))


@pytest.fixture(scope="module")
def runs():
    """Kept, so that the gateways wait for their sweeps side by side."""
    return {}


@pytest.fixture
def run(runs, module_servers, scenario):
    print(f"SPOOLGATE_SEED={SEED} SPOOLGATE_SOAK={SOAK:g}")
    if scenario not in runs:
        runs[scenario] = run_scenario(module_servers, scenario)
    return runs[scenario]


def test_app_has_each_accepted_upload_exactly_once_and_no_refused_one(run, scenario):
    results = run.under_faults + run.afterwards
    outcomes = Counter(result.outcome for result in results)
    print(f"{scenario}: {run.rounds} rounds, {len(results)} requests: {dict(outcomes)}")
    assert outcomes["accepted"] and outcomes["cut off"]
    assert broken_promises(results, run.rig.ledger()) == []


def test_clients_meet_only_the_errors_that_the_fault_explains(run, scenario):
    symptoms = symptoms_of(scenario)
    excused = symptoms | TUS_HELD_UP if symptoms else set()
    assert [result for result in run.under_faults if troubles(result) - excused] == []
    if faults.reloads in SCENARIOS[scenario] and not symptoms:
        assert run.rig.gateway.metric("spoolgate_reloads_total", result="success") > 0


def test_all_is_well_once_the_fault_is_over(run):
    assert [result for result in run.afterwards if troubles(result)] == []


@pytest.mark.slow
def test_spool_gauges_descriptors_and_memory_come_back_to_rest(run, scenario):
    rig = run.rig
    deadline = time.monotonic() + SWEEP_WAIT
    while (leftovers := rig.leftovers()) and time.monotonic() < deadline:
        time.sleep(0.2)
    assert leftovers == {}
    print(
        f"{scenario}: {rig.usual_memory / MIB:.1f} MiB early on, {rig.memory() / MIB:.1f} MiB and "
        f"{rig.idle_descriptors} descriptors at rest"
    )
