"""`spoolgate init`, alone and from an OpenAPI document."""

import json
import re
import subprocess
import sys

import pytest

from harness import FORM_HEADERS, MIB, field, file, form, run_cli
from harness.command import Run
from harness.samples import payload, summary
from harness.user import share

DOCX = "application/vnd.openxmlformats-officedocument.wordprocessingml.document"
MOUNTED = """
from fastapi import FastAPI, UploadFile

app, inner = FastAPI(), FastAPI()
app.mount("/v2", inner)

@inner.post("/upload")
def upload(file: UploadFile): ...
"""
FORM_MODELS = """
from typing import Annotated

from fastapi import FastAPI, Form, UploadFile
from pydantic import BaseModel, HttpUrl, Json

app = FastAPI()

class Photo(BaseModel):
    title: str
    file: UploadFile

class Album(BaseModel):
    files: list[UploadFile] | None = None

class Profile(BaseModel):
    site: HttpUrl
    settings: Json

@app.post("/photo")
def photo(form: Annotated[Photo, Form()]):
    return form.file.size

@app.post("/album")
def album(form: Annotated[Album, Form()]): ...

@app.post("/profile")
def profile(form: Annotated[Profile, Form()]): ...
"""
# Prints the YAML document of a login and an upload, by the generator that its argument names.
REST_FRAMEWORK = """
import sys

import django
from django.conf import settings
from django.core.management import call_command
from django.urls import path

spectacular = {"DEFAULT_SCHEMA_CLASS": "drf_spectacular.openapi.AutoSchema"}
settings.configure(
    ROOT_URLCONF=__name__,
    INSTALLED_APPS=[
        "django.contrib.auth", "django.contrib.contenttypes", "rest_framework", "drf_spectacular"
    ],
    REST_FRAMEWORK=spectacular if sys.argv[1] == "spectacular" else {},
)
django.setup()

from rest_framework import generics, serializers
from rest_framework.authtoken.views import obtain_auth_token

class PhotoSerializer(serializers.Serializer):
    file = serializers.FileField()

class Photos(generics.CreateAPIView):
    serializer_class = PhotoSerializer

urlpatterns = [path("login/", obtain_auth_token), path("photos/", Photos.as_view())]
call_command(sys.argv[1])
"""
HANDWRITTEN_YAML = """
openapi: 3.0.3
x-upload: &upload
  requestBody:
    content:
      image/png: {}
paths:
  /photo:
    put:
      <<: *upload
      responses:
        200: {description: Stored}
"""
TEXT = {"type": "string"}
BINARY = {"type": "string", "format": "binary"}
FORM = {"$ref": "#/components/schemas/Form"}
DOUBT = "leaves open whether this form has a file"


def takes(media_type, **fields):
    return {"requestBody": {"content": {media_type: {}}}, **fields}


def init(directory, *args):
    """Saves what `init` prints, and returns the methods and path of each route in it."""
    printed = run_cli("init", *args, cwd=directory)
    assert printed.returncode == 0, printed.stderr
    (directory / "spoolgate.toml").write_text(printed.stdout)
    checked = run_cli("check", cwd=directory)
    assert checked.returncode == 0, checked.stderr
    assert "warning" not in checked.stdout
    return [tuple(row.split()[1:3]) for row in checked.stdout.splitlines()[1:-1]]


def init_from(directory, paths, encoding="utf-8", **document):
    text = json.dumps({"openapi": "3.1.0", "paths": paths, **document})
    (directory / "openapi.json").write_text(text, encoding=encoding)
    return init(directory, "--openapi", "openapi.json")


def test_starting_config_passes_check(tmp_path):
    assert init(tmp_path) == [("POST", "/upload")]


def test_starting_config_lets_every_request_wait_for_the_app(tmp_path):
    init(tmp_path)
    explained = run_cli("explain", "GET", "/other", cwd=tmp_path).stdout
    assert re.search(r"(?m)^\s*wait_for_app +30s +.*defaults", explained), explained


def test_commented_settings_are_valid_too(tmp_path):
    text, count = re.subn(r"(?m)^# (\w+ = )", r"\1", run_cli("init").stdout)
    (tmp_path / "spoolgate.toml").write_text(text)
    assert count > 0
    assert run_cli("check", cwd=tmp_path).returncode == 0


def test_only_operations_that_take_files_get_routes(tmp_path):
    paths = {
        "/items": {"get": {}, "post": takes("application/json")},
        "/login": {"post": takes("application/x-www-form-urlencoded")},
        "/photo": {"post": takes("multipart/form-data"), "put": takes("image/png")},
        "/shared": {"post": {"requestBody": {"$ref": "#/components/requestBodies/File"}}},
    }
    components = {"requestBodies": {"File": {"content": {"application/octet-stream": {}}}}}
    routes = init_from(tmp_path, paths, components=components)
    assert routes == [("POST", "/photo"), ("PUT", "/photo"), ("POST", "/shared")]


@pytest.mark.parametrize("media_type", [DOCX, "image/svg+xml", "text/csv"])
def test_document_types_count_as_files(tmp_path, media_type):
    assert init_from(tmp_path, {"/doc": {"put": takes(media_type)}}) == [("PUT", "/doc")]


@pytest.mark.parametrize(
    ("schema", "verdict"),
    [
        (BINARY, "file"),
        ({"contentMediaType": "image/png"}, "file"),
        ({"type": "array", "items": BINARY}, "file"),
        ({"allOf": [{"properties": {"inner": BINARY}}]}, "file"),
        ({"type": "object", "additionalProperties": BINARY}, "file"),
        ({}, "doubt"),
        ({"$ref": "other.yaml#/File"}, "doubt"),
        ({"type": "string", "format": "uri"}, "doubt"),
        (TEXT, "none"),
        (FORM, "none"),
        (BINARY | {"readOnly": True}, "none"),
        (TEXT | {"contentMediaType": "image/png", "contentEncoding": "base64"}, "none"),
    ],
    ids=str,
)
def test_multipart_form_gets_a_route_unless_no_field_can_be_a_file(tmp_path, schema, verdict):
    body = {"content": {"multipart/form-data": {"schema": FORM}}}
    components = {"schemas": {"Form": {"properties": {"name": TEXT, "other": schema}}}}
    routes = init_from(tmp_path, {"/a": {"post": {"requestBody": body}}}, components=components)
    assert routes == ([] if verdict == "none" else [("POST", "/a")])
    assert (DOUBT in (tmp_path / "spoolgate.toml").read_text()) == (verdict == "doubt")


@pytest.mark.parametrize(
    ("media_types", "body"),
    [
        (["multipart/form-data"], "form"),
        (["image/png", "application/json"], "raw"),
        (["multipart/form-data", "image/png"], "any"),
        (["*/*"], "any"),
    ],
)
def test_body_admits_each_media_type_of_the_operation(tmp_path, media_types, body):
    operation = {"requestBody": {"content": {name: {} for name in media_types}}}
    assert init_from(tmp_path, {"/a": {"post": operation}}) == [("POST", "/a")]
    assert f'\nbody = "{body}"\n' in (tmp_path / "spoolgate.toml").read_text()


def test_part_that_is_encoded_as_an_image_is_a_file(tmp_path):
    described = {
        "schema": {"properties": {"a": TEXT}},
        "encoding": {"a": {"contentType": "image/*"}},
    }
    operation = {"requestBody": {"content": {"multipart/form-data": described}}}
    assert init_from(tmp_path, {"/a": {"post": operation}}) == [("POST", "/a")]


def test_file_in_a_form_model_of_fastapi_gets_a_route_that_spools_it(servers, fastapi):
    app, directory = fastapi(FORM_MODELS), servers.directory()
    routes = init(directory, "--openapi", f"{app.url}/openapi.json")
    assert routes == [("POST", "/photo"), ("POST", "/album")]

    app.spool.mkdir(exist_ok=True)
    share(app.spool)
    (directory / "spool").symlink_to(app.spool)
    gateway = Run(servers, "--admin", servers.address(), directory=directory)
    body = form(field("title", b"Sea"), file("file", "a", payload(3 * MIB)))
    assert gateway.request("POST", "/photo", FORM_HEADERS, body).json() == 3 * MIB
    assert gateway.terminate() == 0
    assert 'handoff="reference"' in gateway.log


@pytest.mark.parametrize("generator", ["generateschema", "spectacular"])
def test_yaml_of_rest_framework_gives_its_upload_a_route_and_its_login_none(tmp_path, generator):
    document = subprocess.check_output([sys.executable, "-c", REST_FRAMEWORK, generator])
    assert document.startswith(b"openapi: 3")
    (tmp_path / "schema").write_bytes(document)
    assert init(tmp_path, "--openapi", "schema") == [("POST", "/photos/")]


def test_yaml_may_have_anchors_merges_and_numbers_as_keys(tmp_path):
    (tmp_path / "api.yaml").write_text(HANDWRITTEN_YAML)
    assert init(tmp_path, "--openapi", "api.yaml") == [("PUT", "/photo")]


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("paths:\n  /a: b: c\n", "line 2"),
        ('{"paths":\n {"/a": {]}', "key must be a string at line 2"),
        ("Not Found", "it has no keys"),
        ("", "it has no keys"),
        ("paths: &loop [*loop]", "recursion"),
    ],
)
def test_broken_document_is_a_one_line_error_with_the_reason(tmp_path, text, reason):
    (tmp_path / "api").write_text(text)
    result = run_cli("init", "--openapi", "api", cwd=tmp_path)
    assert (result.returncode, result.stdout) == (1, "")
    [line] = result.stderr.splitlines()
    assert "not JSON or YAML" in line
    assert reason in line


def test_concrete_path_comes_before_the_template_that_covers_it(tmp_path):
    upload = {"post": takes("multipart/form-data")}
    routes = init_from(tmp_path, {"/users/{user-id}": upload, "/users/me": upload})
    assert routes == [("POST", "/users/me"), ("POST", "/users/{user_id}")]


def test_summary_of_several_lines_stays_a_comment(tmp_path):
    operation = takes("image/png", summary='Upload\n[[route]]\npath = "/other"')
    assert init_from(tmp_path, {"/a": {"post": operation}}) == [("POST", "/a")]


def test_document_with_a_byte_order_mark_and_no_uploads_gives_no_routes(tmp_path):
    assert init_from(tmp_path, {"/": {"get": {}}}, encoding="utf-8-sig") == []


def test_config_from_a_running_app_serves_its_upload_by_reference(servers, app):
    directory = servers.directory()
    assert ("POST", "/{lane}/file") in init(directory, "--openapi", f"{app.url}/openapi.json")
    app.spool.mkdir(exist_ok=True)
    share(app.spool)
    (directory / "spool").symlink_to(app.spool)
    gateway = Run(servers, "--admin", servers.address(), directory=directory)

    content = payload(3 * MIB)
    response = gateway.request("POST", "/a/file", FORM_HEADERS, form(file("file", "a", content)))
    assert response.json() == summary(content)
    assert gateway.terminate() == 0
    assert 'handoff="reference"' in gateway.log


def test_routes_of_a_mounted_app_start_at_its_mount(fastapi, tmp_path):
    url = f"{fastapi(MOUNTED).url}/v2/openapi.json"
    assert init(tmp_path, "--openapi", url) == [("POST", "/v2/upload")]


@pytest.mark.parametrize(
    ("source", "reason"),
    [
        ("absent.json", "No such file"),
        ("{app}/absent.json", "404"),
        ("{app}/docs", "not JSON"),
        ("{app}/progress/a", "paths"),
        ("http://{nobody}/openapi.json", "refused"),
    ],
)
def test_unusable_document_is_a_one_line_error(servers, app, source, reason):
    source = source.format(app=app.url, nobody=servers.address())
    result = run_cli("init", "--openapi", source, cwd=servers.root)
    assert (result.returncode, result.stdout) == (1, "")
    [line] = result.stderr.splitlines()
    assert source in line
    assert reason in line
