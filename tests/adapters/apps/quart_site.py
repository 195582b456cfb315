import asyncio

from common import (
    IS_STOCK,
    MAX_BODY,
    MAX_FIELD,
    MAX_PARTS,
    Answer,
    access,
    new_path,
    note_run,
    serve_standard_input,
    shared_paths,
    summary,
)
from layers import asgi_layer
from quart import Quart, request

import spoolgate
from spoolgate.quart import Spoolgate

app = Quart(__name__)
app.config.update(
    MAX_CONTENT_LENGTH=MAX_BODY, MAX_FORM_MEMORY_SIZE=MAX_FIELD, MAX_FORM_PARTS=MAX_PARTS
)
app.asgi_app = asgi_layer(app.asgi_app)
if not IS_STOCK:
    Spoolgate(app)


@app.before_request
async def note():
    note_run(request.method)


async def keep_all(keep):
    answer = Answer(request.headers.keys(), (await request.form).items(multi=True))
    for name, file in (await request.files).items(multi=True):
        await keep(file, kept := new_path())
        answer.add(name, file.filename, file.content_type, file, kept)
    return answer.json


@app.post("/<way>/save")
async def save(way):
    return await keep_all(lambda file, path: file.save(path))


@app.post("/<way>/move")
async def move(way):
    return await keep_all(lambda file, path: asyncio.to_thread(spoolgate.move_to, file, path))


@app.post("/<way>/save_shared")
async def save_shared(way):
    file, paths = (await request.files)["file"], shared_paths()
    for path in paths:
        file.seek(0)
        await file.save(path)
    return {"seen": [*map(access, paths)]}


@app.post("/<way>/raw")
async def raw(way):
    return {"seen": summary(b"".join([chunk async for chunk in request.body]))}


@app.post("/<way>/body_first")
async def body_first(way):
    body = await request.get_data()
    answer = await save(way)
    answer["seen"]["body"] = summary(body)
    return answer


async def post(target, kind, body):
    response = await app.test_client().post(target, data=body, headers={"Content-Type": kind})
    return await response.get_json()


if __name__ == "__main__":
    serve_standard_input(lambda *sent: asyncio.run(post(*sent)))
