"""The demo's page in Chromium, through the gateway."""

import hashlib
import re

import pytest
from playwright.sync_api import expect

from harness import MIB, wait_until
from harness.process import ROOT
from harness.samples import payload

from .driver import facts, picked, send, throttle

SAMPLES = ROOT / "tests/samples"
PNG, PDF, MP4 = ((SAMPLES / name).read_bytes() for name in ("photo.png", "report.pdf", "clip.mp4"))


pytestmark = pytest.mark.usefixtures("demo_page")


def test_routes_show_the_limits_of_the_gateways_config(page):
    expect(page.locator(".route strong")).to_have_text(["Video", "Backup", "Document", "Avatar"])
    expect(page.locator(".route").last.locator(".limits span")).to_have_text(
        ["Body: at most 2 MiB", "Types: image/png, image/jpeg, image/webp"]
    )


def test_spooled_file_shows_the_reference_that_the_app_got(page, demo, demo_app):
    content = MP4 + payload(3 * MIB)
    card = send(page, "Video", "talk.mp4", content)
    expect(card.get_by_role("status")).to_have_text("Uncopied")

    shown = facts(card)
    assert re.fullmatch(r"spool/[0-9a-f]{32}/0\.mp4", shown.pop("Spool path"))
    assert (demo_app.directory / shown.pop("Saved as")).read_bytes() == content
    assert shown == {
        "Detected type": "video/mp4",
        "Size": f"{len(content):,} bytes",
        "SHA-256": hashlib.sha256(content).hexdigest(),
    }
    demo.wait_for_empty_spool()


@pytest.mark.parametrize(
    ("route", "name", "content", "badge"),
    [
        ("Video", "empty.bin", b"", "Uncopied"),
        ("Backup", "empty.bin", b"", "Uncopied"),
        ("Document", "large.pdf", PDF + bytes(MIB), "Uncopied"),
        ("Document", "small.pdf", PDF, "Plain upload"),
        ("Avatar", "me.png", PNG, "Plain upload"),
    ],
    ids=["empty", "empty and resumable", "large document", "small document", "avatar"],
)
def test_badge_says_how_the_file_reached_the_app(page, route, name, content, badge):
    card = send(page, route, name, content)
    expect(card.get_by_role("status")).to_have_text(badge)
    assert facts(card)["Size"] == f"{len(content):,} bytes"
    assert ("Spool path" in facts(card)) == (badge == "Uncopied")


def test_kept_file_downloads_under_its_own_name_by_a_signed_link(page, demo):
    content = payload(MIB)
    card = send(page, "Video", "Bücher & 100% 日本.bin", content)
    with page.expect_download() as download:
        card.get_by_role("link", name="Download").click()
    assert download.value.suggested_filename == "Bücher & 100% 日本.bin"
    assert download.value.path().read_bytes() == content
    assert demo.metric("spoolgate_downloads_total", kind="link") == 1


def test_oversize_file_shows_the_refusal_and_its_limit(page):
    card = send(page, "Avatar", "huge.png", PNG + bytes(12 * MIB))
    expect(card.get_by_role("status")).to_contain_text("413")
    expect(card.locator(".message")).to_contain_text("2 MiB")
    assert facts(card) == {"Code": "body_too_large"}


def test_file_that_only_has_an_images_name_is_refused(page):
    card = send(page, "Avatar", "me.png", PDF)
    expect(card.get_by_role("status")).to_contain_text("415")
    assert facts(card) == {"Code": "type_not_allowed"}


@pytest.mark.parametrize(("route", "state"), [("Video", "accepted"), ("Avatar", "refused")])
def test_hostile_file_name_stays_text(page, route, state):
    name = "<img src=x onerror=alert(1)><b>&amp;.png"
    card = send(page, route, name, b"Not a picture")
    expect(card).to_have_attribute("data-state", state)
    expect(card.locator(".name")).to_have_text(name)
    if state == "refused":
        expect(card.locator(".message")).to_contain_text(name)
    expect(card.locator("img, b")).to_have_count(0)


def test_each_dropped_file_gets_its_own_card(page):
    files = page.evaluate_handle("""() => {
        const transfer = new DataTransfer();
        transfer.items.add(new File(["one"], "a.txt"));
        transfer.items.add(new File(["two"], "b.txt"));
        return transfer;
    }""")
    page.dispatch_event("#drop", "drop", {"dataTransfer": files})
    expect(page.locator(".upload .name")).to_have_text(["b.txt", "a.txt"])
    expect(page.get_by_role("status")).to_have_text(["Uncopied", "Uncopied"])
    assert [facts(card)["SHA-256"] for card in page.locator(".upload").all()] == [
        hashlib.sha256(content).hexdigest() for content in (b"two", b"one")
    ]


def test_keyboard_alone_chooses_a_route_and_a_file(page):
    # Playwright starts to catch file choosers with the first listener, and does not wait for that.
    page.on("filechooser", lambda _: None)
    for key in ("Tab", "Tab", "ArrowDown", "ArrowDown", "ArrowDown", "Tab"):
        page.keyboard.press(key)
    with page.expect_file_chooser() as chooser:
        page.keyboard.press("Space")
    chooser.value.set_files(picked("me.png", PNG))
    expect(page.locator(".upload .meta")).to_contain_text("to Avatar")
    expect(page.get_by_role("status")).to_have_text("Plain upload")


def test_running_upload_shows_progress_and_can_be_cancelled(page, demo):
    throttle(page, 100_000)
    card = send(page, "Video", "slow.bin", bytes(8 * MIB))
    bar = card.get_by_role("progressbar")
    wait_until(lambda: 0 < bar.evaluate("bar => bar.value") < 1, "the bar to move")
    wait_until(demo.spooled, "the upload to reach the spool")

    card.get_by_role("button", name="Cancel").click()
    expect(card.get_by_role("status")).to_have_text("Cancelled")
    demo.wait_for_empty_spool()


def test_gateway_that_is_gone_shows_as_no_answer(page, demo):
    demo.kill()
    card = send(page, "Video", "a.bin", b"abc")
    expect(card.get_by_role("status")).to_have_text("No answer")


def test_page_loads_whole_and_only_from_its_own_origin(page, demo):
    requests, complaints = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: complaints.append(message.text))
    page.reload()
    expect(page.locator("#files")).to_be_enabled()
    assert {url.split("/")[2] for url in requests} == {demo.address}
    assert complaints == []


def test_colours_follow_the_systems_scheme(page):
    def brightness(scheme):
        page.emulate_media(color_scheme=scheme)
        colour = page.evaluate("getComputedStyle(document.body).backgroundColor")
        return max(map(int, re.findall(r"\d+", colour)))

    assert brightness("dark") < 64 < 192 < brightness("light")


def test_long_name_fits_a_phones_screen(page):
    page.set_viewport_size({"width": 360, "height": 700})
    card = send(page, "Video", "n" * 200, b"abc")
    expect(card).to_have_attribute("data-state", "accepted")
    assert page.evaluate("document.documentElement.scrollWidth") == 360
