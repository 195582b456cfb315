"""Things that go wrong. Each lasts for a `with` block, and is then put right."""

import contextlib
import errno
import os
import signal
import stat

from harness import MIB


@contextlib.contextmanager
def nothing(rig, rng):
    yield


@contextlib.contextmanager
def app_killed(rig, rng):
    rig.app.kill()
    yield
    rig.app.start()


@contextlib.contextmanager
def gateway_killed(rig, rng):
    assert rig.gateway.process.poll() is None, "the gateway had ended by itself"
    rig.gateway.kill()
    yield
    rig.gateway.start()


@contextlib.contextmanager
def reloads(rig, rng):
    """To a changed config or an invalid one, and back."""
    path = rig.gateway.config_path
    original = path.read_text()
    changed = original.replace('max_body = "4MiB"', f'max_body = "{rng.randint(5, 99)}MiB"')

    def load(text):
        path.with_suffix(".new").write_text(text)
        path.with_suffix(".new").replace(path)
        rig.gateway.signal(signal.SIGHUP)

    load(rng.choice([changed, changed, "not TOML"]))
    yield
    load(original)


@contextlib.contextmanager
def disk_full(rig, rng):
    ballast = rig.disk / "ballast"
    with ballast.open("wb", buffering=0) as file:
        try:
            while True:
                file.write(bytes(MIB))
        except OSError as error:
            if error.errno != errno.ENOSPC:
                raise
    try:
        yield
    finally:
        ballast.unlink()


@contextlib.contextmanager
def spool_unwritable(rig, rng):
    """The spool and all the folders in it, those of running uploads included."""

    def change_modes(change):
        for folder, _, _ in os.walk(rig.gateway.spool):
            with contextlib.suppress(FileNotFoundError):
                os.chmod(folder, change(os.stat(folder).st_mode))

    change_modes(lambda mode: mode & ~stat.S_IWUSR)
    try:
        yield
    finally:
        change_modes(lambda mode: mode | stat.S_IWUSR)


def descriptors_limited(rig, spare):
    return rig.gateway.limited("nofile", rig.idle_descriptors + spare)


def descriptors_run_out(rig, rng):
    """With a few to spare, so that each step of a request gets its turn to fail."""
    return descriptors_limited(rig, spare=rng.randint(4, 24))
