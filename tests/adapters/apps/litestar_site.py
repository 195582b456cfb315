from dataclasses import dataclass
from typing import Annotated

from common import (
    IS_STOCK,
    MAX_BODY,
    MAX_PARTS,
    SECRET,
    Answer,
    new_path,
    note_run,
    serve_standard_input,
    summary,
)
from layers import asgi_layer
from litestar import Litestar, Request, post
from litestar.config.csrf import CSRFConfig
from litestar.datastructures import UploadFile
from litestar.enums import RequestEncodingType
from litestar.params import Body

import spoolgate
from spoolgate.litestar import SpoolgatePlugin

MULTIPART = Body(media_type=RequestEncodingType.MULTI_PART)


def endpoint(name, **options):
    options = {"exclude_from_csrf": True, "status_code": 200, **options}
    return post([f"/{way}/{name}" for way in ("inline", "disk", "s3", "tus")], **options)


def keep_all(request, items):
    answer = Answer(request.headers, [item for item in items if isinstance(item[1], str)])
    for name, file in items:
        if isinstance(file, UploadFile):
            kept = spoolgate.move_to(file, new_path())
            answer.add(name, file.filename, file.content_type, file, kept)
    return answer.json


async def keep_form(request: Request) -> dict:
    # Litestar gives the names in any order.
    return keep_all(request, sorted((await request.form()).multi_items(), key=lambda item: item[0]))


@dataclass
class Attachment:
    title: str
    file: UploadFile


@endpoint("typed")
async def typed(request: Request, data: Annotated[Attachment, MULTIPART]) -> dict:
    return keep_all(request, list(vars(data).items()))


@endpoint("raw")
async def raw(request: Request) -> dict:
    return {"seen": summary(await request.body())}


@endpoint("body_first")
async def body_first(request: Request) -> dict:
    body = await request.body()
    answer = await keep_form(request)
    answer["seen"]["body"] = summary(body)
    return answer


@endpoint("own_limit", request_max_body_size=500_000)
async def own_limit(request: Request, data: Annotated[Attachment, MULTIPART]) -> dict:
    return keep_all(request, list(vars(data).items()))


async def note(request: Request) -> None:
    note_run(request.method)


app = Litestar(
    [
        *(endpoint(name)(keep_form) for name in ("save", "move")),
        endpoint("csrf", exclude_from_csrf=False)(keep_form),
        *(typed, raw, body_first, own_limit),
    ],
    before_request=note,
    csrf_config=CSRFConfig(SECRET),
    middleware=[asgi_layer],
    multipart_form_part_limit=MAX_PARTS,
    plugins=[] if IS_STOCK else [SpoolgatePlugin()],
    request_max_body_size=MAX_BODY,
)

if __name__ == "__main__":
    from litestar.testing import TestClient

    def send(target, kind, body):
        return TestClient(app).post(target, content=body, headers={"Content-Type": kind}).json()

    serve_standard_input(send)
