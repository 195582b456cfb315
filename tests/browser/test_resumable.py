"""Pause and resume on the demo's page."""

import hashlib
import json
import shutil

import pytest
from playwright.sync_api import expect

from harness import MIB, wait_until
from harness.samples import payload

from .driver import facts, send, throttle

CONTENT = payload(8 * MIB)


@pytest.fixture
def demo(servers, demo_app, demo_config):
    """Without what the last test left unfinished."""
    shutil.rmtree(demo_app.spool / "uploads", ignore_errors=True)
    return servers.gateway(demo_app, demo_config)


@pytest.fixture
def full_speed(demo_page):
    """The link is slow until this is called."""
    return throttle(demo_page, 200_000)


@pytest.fixture
def card(demo_page, demo, full_speed):
    """A running upload, of which the gateway has stored a part."""
    card = send(demo_page, "Backup", "Bücher.tar", CONTENT)
    wait_until(lambda: demo.metric("spoolgate_resumable_bytes"), "the first bytes to be stored")
    return card


def press(card, button):
    card.get_by_role("button", name=button).click()


def pause(card, demo):
    """Returns how much the gateway has."""
    press(card, "Pause")
    expect(card.get_by_role("status")).to_have_text("Paused")
    return demo.wait_for_access(method="PATCH", status=499)["bytes_in"]


def resume_to_the_end(card, demo_app):
    press(card, "Resume")
    expect(card.get_by_role("status")).to_have_text("Uncopied")
    shown = facts(card)
    assert shown["SHA-256"] == hashlib.sha256(CONTENT).hexdigest()
    assert (demo_app.directory / shown["Saved as"]).read_bytes() == CONTENT


def test_paused_upload_goes_on_and_sends_no_byte_twice(card, demo, demo_app, full_speed):
    before = pause(card, demo)
    assert 0 < before < len(CONTENT)
    assert 0 < card.get_by_role("progressbar").evaluate("bar => bar.value") < 1

    full_speed()
    resume_to_the_end(card, demo_app)
    assert demo.wait_for_access(method="PATCH", status=204)["bytes_in"] == len(CONTENT) - before
    assert demo.metric("spoolgate_received_bytes_total", route="backup") == len(CONTENT)
    assert demo.metric("spoolgate_handoffs_total", route="backup") == 1
    assert "filename=B%C3%BCcher.tar" in card.get_by_role("link").get_attribute("href")


def test_upload_goes_on_after_the_gateway_was_killed(card, demo, demo_app, full_speed):
    (state,) = demo.spool.glob("uploads/*/state.json")
    stored = wait_until(lambda: json.loads(state.read_text())["offset"], "a commit")
    demo.kill()
    expect(card.get_by_role("status")).to_have_text("Interrupted")
    demo.start()
    full_speed()
    resume_to_the_end(card, demo_app)
    assert demo.metric("spoolgate_received_bytes_total", route="backup") <= len(CONTENT) - stored


def test_upload_is_not_shown_as_done_while_the_app_is_down(card, demo, demo_app, full_speed):
    demo_app.kill()
    try:
        full_speed()
        expect(card.locator(".message")).to_contain_text("502")
    finally:
        demo_app.start()
    expect(card.get_by_role("status")).to_have_text("Interrupted")
    resume_to_the_end(card, demo_app)
    # The gateway holds back one byte of the offset until the app has the file.
    assert demo.wait_for_access(method="PATCH", status=204)["bytes_in"] == 1


@pytest.mark.parametrize("paused", [False, True], ids=["running", "paused"])
def test_cancelled_upload_is_removed(card, demo, paused):
    if paused:
        pause(card, demo)
    press(card, "Cancel")
    expect(card.get_by_role("status")).to_have_text("Cancelled")
    demo.wait_for_metric("spoolgate_resumable_events_total", 1, event="terminated")
    demo.wait_for_metric("spoolgate_resumable_bytes", 0)


def test_upload_that_is_gone_says_so_on_resume(card, demo):
    pause(card, demo)
    (upload,) = (demo.spool / "uploads").glob("*/data")
    tus = {"Tus-Resumable": "1.0.0"}
    assert demo.request("DELETE", f"/.spoolgate/uploads/{upload.parent.name}", tus).status == 204
    press(card, "Resume")
    expect(card.get_by_role("status")).to_contain_text("404")


def test_same_file_sent_again_runs_the_endpoint_again(demo_page, demo, tmp_path):
    path = tmp_path / "again.tar"
    path.write_bytes(b"hello")
    demo_page.get_by_role("radio", name="Backup").check()
    for count in (1, 2):
        demo_page.locator("#files").set_input_files(path)
        demo.wait_for_metric("spoolgate_resumable_events_total", count, event="completed")
    expect(demo_page.locator(".upload").get_by_role("status")).to_have_text(["Uncopied"] * 2)
