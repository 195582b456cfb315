"""`min_rate` beside `body_timeout`. The sleeps here are the slow client or app under test."""

import select
import time

import pytest

from harness import KIB, MIB

from .route import contents, sha256

PACE = 'body_timeout = "2s"\nmin_rate = "1KiB"'


def trickle(upload, piece, times):
    """Send a piece every 50 ms until an answer comes. Returns how many were sent."""
    for sent in range(times):
        if select.select([upload.client.sock], [], [], 0.05)[0]:
            return sent
        upload.send(piece)
    return times


def test_client_below_min_rate_is_refused_though_never_silent(route_with):
    upload = route_with(PACE).announce(MIB).invited()
    assert trickle(upload, b"x" * 10, 200) < 200
    upload.refused(408, "body_timeout", limit=KIB)


def test_fast_start_buys_no_right_to_trickle(route_with):
    upload = route_with(PACE).announce(MIB).invited().send(bytes(900 * KIB))
    assert trickle(upload, b"x", 200) < 200
    upload.refused(408, "body_timeout", limit=KIB)


def test_silent_client_is_refused_with_min_rate_off(route_with):
    upload = route_with('body_timeout = "300ms"\nmin_rate = 0').announce(2).invited().send(b"x")
    upload.refused(408, "body_timeout", limit=None)


@pytest.mark.parametrize("mode", ["spool"])
def test_trickle_passes_with_min_rate_off(route_with):
    upload = route_with('body_timeout = "2s"\nmin_rate = 0').announce(60).invited()
    trickle(upload, b"x", 60)
    upload.accepted()


def test_steady_client_above_min_rate_outlasts_every_timeout(route_with):
    route = route_with(f'{PACE}\nresponse_timeout = "2s"', 'head_timeout = "2s"')
    upload = route.announce(90 * 128).invited()
    trickle(upload, b"x" * 128, 90)
    assert contents(upload.accepted()) == [sha256(b"x" * 128 * 90)]


@pytest.mark.parametrize("mode", ["stream"])
def test_wait_for_an_app_that_reads_late_is_not_charged(servers, route_with):
    def read_late(peer, request):
        time.sleep(5)
        peer.receive(request)
        peer.respond()

    # At this rate the bytes earn no time back, so the last pause needs what the app did not spend.
    settings = 'max_body = "32MiB"\nbody_timeout = "4s"\nmin_rate = "100GiB"'
    route = route_with(settings, upstream=servers.upstream(read_late))
    size = 24 * MIB  # more than the sockets hold
    upload = route.announce(size + 4).invited().send(bytes(size))
    trickle(upload, b"x", 4)
    upload.accepted()


@pytest.mark.parametrize("mode", ["buffer"])
def test_wait_for_authorize_is_not_charged(servers, route_with):
    def answer_late(peer, request):
        time.sleep(3 if request.target == "/authorize" else 0)
        peer.receive(request)
        peer.respond()

    route = route_with(f'{PACE}\nauthorize = "/authorize"', upstream=servers.upstream(answer_late))
    upload = route.announce(1).invited()
    trickle(upload, b"x", 1)
    upload.accepted()
