"""`[spool] max_size` and `min_free`, and a disk that is really full."""

import contextlib
import os

import pytest

from harness import KIB, MIB, file, wait_until
from harness.disks import mount_tmpfs
from harness.samples import payload

from .route import Route, contents, sha256

QUOTA = 512 * KIB
LIMITED = f"[spool]\nmax_size = {QUOTA}"
ROOMY = 'max_body = "1GiB"'


@pytest.fixture(params=["buffer", "spool"])
def mode(request):
    return request.param


@pytest.fixture
def small_disk(servers):
    return mount_tmpfs(servers, "4m")


def free_space(folder):
    stats = os.statvfs(folder)
    return stats.f_bavail * stats.f_frsize


def settled(route):
    """Waits until the last upload's bytes no longer count against the quota."""
    route.gateway.wait_for_metric("spoolgate_spool_bytes", 0)
    return route


@pytest.mark.parametrize("framing", ["length", "chunked"])
def test_body_passes_at_max_size_and_not_one_byte_over(route_with, framing):
    route, fits = route_with(top=LIMITED), payload(QUOTA)
    over = route.post(fits + b"x", framing=framing)
    problem = over.refused(507, "spool_full")
    assert "max_size" in over.line["cause"]
    assert "max_size" not in str(problem)
    assert contents(settled(route).post(fits, framing=framing).accepted()) == [sha256(fits)]


def test_declared_length_is_reserved_before_any_byte_comes(route_with):
    route = route_with(top=LIMITED)
    held = route.announce(QUOTA - KIB).invited()
    route.announce(KIB + 1).refused(507, "spool_full")
    route.post(bytes(KIB + 1), framing="chunked").refused(507, "spool_full")
    settled(route).post(bytes(KIB)).accepted()
    held.send(bytes(QUOTA - KIB)).accepted()


def test_invited_client_has_no_file_while_it_is_silent(route_with):
    route = route_with()
    silent = [route.announce(1).invited() for _ in range(5)]
    folders = route.gateway.spooled()
    route.post(b"x").accepted()
    assert (route.gateway.spooled(), route.gateway.spooled_files()) == (folders, [])
    for upload in reversed(silent):
        upload.send(b"x").accepted()


def test_uploads_one_after_another_do_not_compete_for_room(route_with):
    gateway = route_with(top=LIMITED).gateway
    statuses = [gateway.request("POST", "/up/a", body=bytes(QUOTA)).status for _ in range(30)]
    assert statuses == [200] * 30


def test_client_that_leaves_gives_its_room_back(route_with):
    route = route_with(top=LIMITED)
    gone = route.announce(QUOTA).invited().send(bytes(KIB))
    route.gateway.wait_for_metric("spoolgate_spool_bytes", KIB)
    gone.client.reset()
    settled(route).post(bytes(QUOTA)).accepted()


@pytest.mark.parametrize("mode", ["spool"])
def test_idle_client_loses_its_reservation_but_not_its_upload(route_with):
    route = route_with(top=LIMITED)
    idle = route.announce(QUOTA).invited()
    route.announce(1).refused(507, "spool_full")
    wait_until(
        lambda: route.gateway.request("POST", "/up/other", body=bytes(QUOTA)).status == 200,
        "the reservation to lapse",
    )
    settled(route)
    assert contents(idle.send(bytes(QUOTA)).accepted()) == [sha256(bytes(QUOTA))]


def test_body_held_in_memory_needs_no_room(servers, app, mode):
    config = f'[defaults]\nmode = "{mode}"\nspool_threshold = "2KiB"\n[spool]\nmax_size = 1'
    route = Route(servers.gateway(app, config), app, "default")
    route.post(bytes(2 * KIB - 1)).accepted()
    route.post(bytes(2 * KIB)).refused(507, "spool_full")


@pytest.mark.parametrize("mode", ["stream"])
def test_streamed_body_needs_no_room(route_with):
    route_with(top=LIMITED).post(bytes(QUOTA + 1)).accepted()


@pytest.mark.parametrize("framing", ["length", "chunked"])
def test_upload_that_would_eat_into_min_free_is_refused(servers, route_with, small_disk, framing):
    top = '[spool]\nmin_free = "3MiB"'
    route = route_with(ROOMY, top, upstream=servers.upstream(), spool=small_disk / "spool")
    room = free_space(small_disk) - 3 * MIB
    over = route.post(bytes(room + 1), framing=framing)
    over.refused(507, "spool_full")
    assert "min_free" in over.line["cause"]
    settled(route).post(bytes(room)).accepted()


def test_disk_that_fills_in_mid_upload_is_a_507_and_recovers(servers, route_with, small_disk):
    top = "[spool]\nmin_free = 0"
    route = route_with(ROOMY, top, upstream=servers.upstream(), spool=small_disk / "spool")
    empty = free_space(small_disk)
    upload = route.announce(2 * MIB).invited().send(bytes(MIB))
    wait_until(lambda: free_space(small_disk) <= empty - MIB, "the first half to be written")

    # Another program takes the room that was promised to the upload.
    ballast = small_disk / "ballast"
    with contextlib.suppress(OSError):
        ballast.write_bytes(bytes(4 * MIB))
    assert free_space(small_disk) == 0
    upload.send(bytes(MIB)).refused(507, "spool_full")
    assert "No space left" in upload.line["cause"]

    ballast.unlink()
    wait_until(lambda: free_space(small_disk) == empty, "the upload's blocks to be freed")
    settled(route).post_form(file("doc", "a.bin", bytes(3 * MIB))).accepted()
