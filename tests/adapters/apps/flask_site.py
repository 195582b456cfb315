import select
import tempfile
from types import SimpleNamespace

from common import (
    IS_STOCK,
    MAX_BODY,
    MAX_FIELD,
    MAX_PARTS,
    Answer,
    access,
    become,
    new_path,
    note_run,
    serve_standard_input,
    shared_paths,
    summary,
)
from flask import Flask, request
from layers import wsgi_layer

import spoolgate
from spoolgate.flask import Spoolgate

app = Flask(__name__)
app.config.update(
    MAX_CONTENT_LENGTH=MAX_BODY, MAX_FORM_MEMORY_SIZE=MAX_FIELD, MAX_FORM_PARTS=MAX_PARTS
)
app.wsgi_app = wsgi_layer(app.wsgi_app)
if not IS_STOCK:
    Spoolgate().init_app(app)


@app.before_request
def note():
    note_run(request.method)


def keep_all(keep):
    answer = Answer(request.headers.keys(), request.form.items(multi=True))
    for name, file in request.files.items(multi=True):
        keep(file, kept := new_path())
        answer.add(name, file.filename, file.content_type, file, kept)
    return answer.json


@app.post("/<way>/save")
def save(way):
    return keep_all(lambda file, path: file.save(path))


@app.post("/<way>/move")
def move(way):
    return keep_all(spoolgate.move_to)


@app.post("/<way>/raw")
def raw(way):
    return {"seen": summary(request.get_data())}


@app.post("/<way>/body_first")
def body_first(way):
    body = request.get_data()
    answer = save(way)
    answer["seen"]["body"] = summary(body)
    return answer


@app.post("/<way>/own_limit")
def own_limit(way):
    request.max_content_length = 500_000
    return save(way)


@app.post("/<way>/save_oddly")
def save_oddly(way):
    file, rest, nothing = request.files["file"], new_path(), new_path()
    with tempfile.NamedTemporaryFile() as held:
        file.save(held.name)
        through_handle = held.read()
    file.seek(1000)
    file.save(rest)
    file.save(nothing)
    try:
        file.save(new_path() / "no-such-folder")
    except OSError as error:
        failure = type(error).__name__
    contents = [through_handle, rest.read_bytes(), nothing.read_bytes()]
    return {"seen": [*map(summary, contents), failure]}


@app.post("/<way>/save_shared")
def save_shared(way):
    file, paths = request.files["file"], shared_paths()
    for path in paths:
        file.seek(0)
        file.save(path)
    return {"seen": [*map(access, paths)]}


@app.post("/<way>/save_to_descriptor")
def save_to_descriptor(way):
    with tempfile.TemporaryFile() as nameless:
        request.files["file"].save(f"/dev/fd/{nameless.fileno()}")
        nameless.seek(0)
        return {"seen": summary(nameless.read())}


@app.post("/<way>/save_own_stream")
def save_own_stream(way):
    file = request.files["file"]
    file.stream = SimpleNamespace(read=file.stream.read, close=file.stream.close)
    file.save(kept := new_path())
    return {"seen": summary(kept.read_bytes())}


@app.post("/<way>/in_memory")
def in_memory(way):
    file = request.files["file"]
    return {"seen": hasattr(file, "getvalue") and [summary(file.getvalue()), file.tell()]}


@app.post("/<way>/slow")
def slow(way):
    """It outlasts the time for which the gateway holds a body back unasked."""
    answer = save(way)
    connection = request.environ.get("gunicorn.socket") or request.environ["werkzeug.socket"]
    readable, _, _ = select.select([connection], [], [], 1.5)
    return answer | {"body_came": bool(readable)}


@app.get("/<way>/become")
def change_user(way):
    return become(**request.args)


def as_before_early_hints(environ, start_response):
    """gunicorn 23 and older."""
    del environ["wsgi.early_hints"]
    return app(environ, start_response)


if __name__ == "__main__":
    serve_standard_input(
        lambda target, kind, body: app.test_client().post(target, data=body, content_type=kind).json
    )
