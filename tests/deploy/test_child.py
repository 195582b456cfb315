"""`spoolgate run -- CMD`."""

import json
import os
import signal
import sys
from pathlib import Path

import pytest

from harness import FORM_HEADERS, MIB, file, form, net, request_bytes, run_cli, wait_until
from harness.command import Run, begin_shutdown, reload
from harness.process import ROOT, START_TIMEOUT
from harness.samples import payload, summary

SPOOLING = '[defaults]\nmode = "spool"\nmax_body = "8MiB"'
# Says that it is ready, and exits with the number of the signal that it gets. The sleep bounds
# its life if a test fails.
WAITING = """
import signal, sys, time
for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT):
    signal.signal(number, lambda number, _: sys.exit(number))
print("the app is ready", flush=True)
time.sleep(30)
"""


def run_to_its_end(servers, *command, **options):
    flags = ["--listen", servers.address(), "--upstream", servers.address()]
    return run_cli("run", *flags, "--", *command, cwd=servers.root, **options)


def run_waiting(servers, *command):
    gateway = Run(servers, "--upstream", servers.address(), "--", *command)
    wait_until(lambda: "the app is ready" in gateway.log, "the app to start")
    return gateway


def test_app_gets_the_environment_and_the_absolute_spool(servers):
    show = "import json, os; print(json.dumps(dict(os.environ)))"
    result = run_to_its_end(servers, sys.executable, "-c", show, env={"APP_SETTING": "kept"})
    environment = json.loads(result.stdout)
    assert environment["APP_SETTING"] == "kept"
    assert Path(environment["SPOOLGATE_SPOOL_DIR"]) == servers.root.resolve() / "spool"


@pytest.mark.parametrize(
    ("script", "status"),
    [("exit 0", 0), ("exit 7", 7), ("kill -KILL $$", 137), ("kill -TERM $$", 143)],
)
def test_gateway_ends_with_the_app_and_its_status(servers, script, status):
    assert run_to_its_end(servers, "sh", "-c", script).returncode == status


def test_command_that_does_not_exist_is_a_one_line_error(servers):
    result = run_to_its_end(servers, "./absent")
    assert result.returncode == 1
    [line] = result.stderr.splitlines()
    assert "./absent" in line


def test_app_is_not_started_when_the_port_is_taken(servers, upstream):
    flags = ["--listen", upstream.address, "--upstream", servers.address()]
    result = run_cli("run", *flags, "--", "echo", "started", cwd=servers.root)
    assert (result.returncode, result.stdout) == (1, "")


@pytest.mark.parametrize(
    ("sent", "passed"), [("SIGTERM", "SIGTERM"), ("SIGINT", "SIGINT"), ("SIGQUIT", "SIGTERM")]
)
def test_signal_to_stop_is_passed_on(servers, sent, passed):
    gateway = run_waiting(servers, sys.executable, "-c", WAITING)
    gateway.signal(signal.Signals[sent])
    assert gateway.wait() == signal.Signals[passed]


def test_reload_leaves_the_app_running(servers):
    gateway = run_waiting(servers, sys.executable, "-c", WAITING)
    assert reload(gateway)
    assert gateway.terminate() == signal.SIGTERM


def test_app_behind_a_shell_script_is_stopped_too(servers):
    # The pipe ends when the last process that holds it does.
    pipe = servers.directory() / "pipe"
    os.mkfifo(pipe)
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb", buffering=0) as held:
        script = '"$0" -c "$1" 3> "$2"; echo finished'
        run_waiting(servers, "sh", "-c", script, sys.executable, WAITING, pipe).terminate()
        wait_until(lambda: held.read(1) == b"", "the app to end", timeout=10)


def test_uvicorn_takes_a_running_upload_by_reference_before_both_stop(servers):
    directory, address = servers.directory(), servers.address()
    (directory / "spoolgate.toml").write_text(f'upstream = "{address}"\n{SPOOLING}')
    uvicorn = [sys.executable, "-m", "uvicorn", "--factory", "harness.app:load"]
    env = {
        "PYTHONPATH": f"{ROOT / 'python'}:{ROOT / 'tests'}",
        "HARNESS_APP": "apps.uploads",
        "HARNESS_MIDDLEWARE": "1",
    }
    port = address.split(":")[1]
    gateway = Run(servers, "--", *uvicorn, "--port", port, directory=directory, env=env)
    wait_until(lambda: net.accepts(address), "uvicorn to start", START_TIMEOUT)

    content = payload(2 * MIB)
    request = request_bytes("POST", "/a/file", FORM_HEADERS, form(file("file", "a", content)))
    with gateway.connect() as client:
        client.send(request[:MIB])
        wait_until(lambda: list(directory.glob("spool/*/0")), "the upload to begin")
        begin_shutdown(gateway)
        client.send(request[MIB:])
        assert client.response().json() == summary(content)
    assert gateway.wait() == 0
    assert 'handoff="reference"' in gateway.log
    assert not net.accepts(address)
