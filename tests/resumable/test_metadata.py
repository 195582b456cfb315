"""Upload-Metadata, and the form that the endpoint gets from it."""

import pytest

from .tus import Route, metadata


def test_metadata_becomes_the_name_the_type_and_text_fields(route):
    pairs = metadata(title="Q3\r\nré", filename="a.mp4", filetype="video/mp4")
    sent = pairs["Upload-Metadata"] + ",bare"
    upload = route.create(5, {"Upload-Metadata": sent})
    assert upload.request("HEAD").headers["upload-metadata"] == sent
    upload.append(0, b"hello")
    run = route.delivered_once(b"hello")
    assert (run["filename"], run["content_type"]) == ("a.mp4", "video/mp4")
    assert run["fields"] == {"title": "Q3\r\nré", "bare": ""}


@pytest.mark.parametrize("headers", [{}, {"Upload-Metadata": ""}, metadata(filename="")], ids=str)
def test_file_without_a_name_is_still_a_file(route, headers):
    route.create(5, headers, b"hello")
    run = route.delivered_once(b"hello")
    assert (run["filename"], run["content_type"]) == ("upload", "application/octet-stream")


@pytest.mark.parametrize(
    ("sent", "seen"),
    [
        ("résumé 履歴書 🎉.pdf", "résumé 履歴書 🎉.pdf"),
        ("a; b=c, d.txt", "a; b=c, d.txt"),
        ('say "hi".txt', "say %22hi%22.txt"),
        ("../../up.txt", "up.txt"),
        ("C:\\Users\\me\\a.txt", "a.txt"),
        ("two\r\nlines\0.txt", "twolines.txt"),
    ],
)
def test_file_name_is_its_last_component_without_control_characters(route, sent, seen):
    route.create(5, metadata(filename=sent), b"hello")
    assert route.delivered_once(b"hello")["filename"] == seen


def test_field_renames_the_file_field(route):
    avatar = Route(route.gateway, route.app, "avatar/7")
    upload = avatar.create(5, metadata(field="avatar", filename="me.txt"), b"hello")
    assert upload.answer().json() == {"filename": "me.txt", "content": "hello"}


def test_text_field_with_the_name_of_the_file_field_does_not_hide_the_file(route):
    route.create(5, metadata(file="text"), b"hello")
    route.delivered_once(b"hello")


def test_value_may_be_unpadded_or_not_utf8(route):
    route.create(5, {"Upload-Metadata": "short YQ, binary /w=="}, b"hello")
    assert route.delivered_once(b"hello")["fields"] == {"short": "a", "binary": "ÿ"}


@pytest.mark.parametrize(
    "text",
    [
        "filename not-base64!",
        "a YQ==,a Yg==",
        "a YQ== Yg==",
        "filename YS50eHQ=,größe MQ==",
        metadata(filename="n" * 1025)["Upload-Metadata"],
    ],
    ids=["not base64", "key twice", "two values", "key not ascii", "long name"],
)
def test_metadata_that_cannot_be_read_is_refused(route, text):
    assert route.post(5, {"Upload-Metadata": text}).refusal == (400, "bad_request")
    assert route.stored() == []


UPPY = {"relativePath": "null", "name": "a.txt", "type": "text/plain"}
FROM_UPPY = UPPY | {"filename": "a.txt", "filetype": "text/plain", "title": "Q3"}


@pytest.mark.parametrize(("limit", "kept"), [(1, []), (2, ["relativePath"]), (4, list(UPPY))])
def test_uppys_own_fields_give_way_to_max_fields(route_with, limit, kept):
    route = route_with(f"max_fields = {limit}")
    route.create(5, metadata(**FROM_UPPY), b"hello")
    assert list(route.delivered_once(b"hello")["fields"]) == [*kept, "title"]


@pytest.mark.parametrize("change", [{"name": "Ada"}, {"more": "1"}], ids=str)
def test_no_other_field_gives_way_to_max_fields(route_with, change):
    response = route_with("max_fields = 1").post(5, metadata(**FROM_UPPY | change))
    assert response.refusal == (413, "too_many_fields")
