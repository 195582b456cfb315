"""`body`: whether a route takes forms, one raw file, or either."""

import pytest

from harness import FORM_HEADERS, KIB, field, file, form, run_cli

from .route import URLENCODED, contents, sample, sha256

PNG_ONLY = 'allow_types = ["image/png"]\n'
PHOTO = sample("photo.png")


def test_form_route_takes_both_kinds_of_form_and_nothing_else(route_with):
    route = route_with('body = "form"')
    assert contents(route.post_form(file("a", "a.png", PHOTO)).accepted()) == [sha256(PHOTO)]
    route.post(b"a=1&b=2", URLENCODED).accepted()
    route.post(b"").accepted()
    for headers in [{}, {"Content-Type": "application/json"}, {"Content-Type": "multipart/mixed"}]:
        problem = route.announce(KIB, headers).refused(415, "type_not_allowed")
        assert "only a form" in problem["detail"]
    # This is how `curl --data-binary` labels a file.
    for content in [PHOTO, b"word"]:
        route.post(content, URLENCODED).refused(415, "type_not_allowed")


@pytest.mark.parametrize("headers", [{}, URLENCODED, FORM_HEADERS], ids=["none", "url", "form"])
def test_raw_route_judges_the_whole_body_whatever_its_label(route_with, servers, headers):
    route = route_with(f'body = "raw"\nmax_file = "20KiB"\n{PNG_ONLY}', upstream=servers.upstream())
    route.post(PHOTO, headers).accepted()
    assert route.app.completed[-1].body == PHOTO
    for body in [b"a=1", form(file("a", "a.png", PHOTO)), form(field("a", b"1"))]:
        route.post(body, headers).refused(415, "type_not_allowed", field=None)
    route.announce(21 * KIB, headers).refused(413, "file_too_large")


def test_raw_route_counts_no_fields_and_needs_no_boundary(route_with, servers):
    route = route_with('body = "raw"', upstream=servers.upstream())
    route.post(b"a=1&" * 1001, URLENCODED).accepted()
    route.post(b"text", {"Content-Type": "multipart/form-data"}).accepted()


def test_urlencoded_body_that_is_given_a_name_is_a_file(route_with):
    named = URLENCODED | {"Content-Disposition": "attachment; filename=a.png"}
    route_with(PNG_ONLY).post(b"a=1", named).refused(415, "type_not_allowed")


def test_without_enforce_a_body_of_the_wrong_kind_is_only_counted(route_with):
    route = route_with('body = "form"\nenforce = false')
    parts = route.post(PHOTO).accepted(would_refuse=["type_not_allowed"])
    assert contents(parts) == [sha256(PHOTO)]


def test_check_names_what_a_raw_route_cannot_have(tmp_path):
    def check(keys):
        config = f'upstream = 8000\n[[route]]\npath = "/a"\nbody = "raw"\n{keys}'
        (tmp_path / "spoolgate.toml").write_text(config)
        return run_cli("check", cwd=tmp_path)

    resumable, fields = check("resumable = true"), check("max_fields = 3")
    assert resumable.returncode != 0
    assert "reaches the app as a form" in resumable.stderr
    assert fields.returncode == 0
    assert "`max_fields` has no effect" in fields.stdout
