from typing import Annotated

from litestar import Litestar, Request, get, post, put, websocket_listener
from litestar.datastructures import UploadFile
from litestar.enums import RequestEncodingType
from litestar.params import Body
from litestar.response import Stream
from shared import describe, events, in_background, journalled

from spoolgate import SpoolgateMiddleware
from spoolgate.litestar import SpoolgatePlugin

Upload = Annotated[UploadFile, Body(media_type=RequestEncodingType.MULTI_PART)]


@post(["/upload", "/avatar"], status_code=200)
async def upload(data: Upload) -> dict:
    return {"file": describe(data.filename, await data.read())}


@put("/notes/{name:str}")
async def note(name: str, request: Request) -> dict:
    with journalled(name):
        return {"size": len(await request.body())}


@get("/events")
async def live() -> Stream:
    return Stream(in_background(events()), media_type="text/event-stream")


@websocket_listener("/ws", receive_mode="binary", send_mode="binary")
async def echo(data: bytes) -> bytes:
    return data


handlers = [upload, note, live, echo]
plain = Litestar(handlers, request_max_body_size=2**30)
app = SpoolgateMiddleware(plain)
with_default_limit = SpoolgateMiddleware(Litestar(handlers))
listed = Litestar(handlers, request_max_body_size=2**30, middleware=[SpoolgateMiddleware])
with_plugin = Litestar(handlers, request_max_body_size=2**30, plugins=[SpoolgatePlugin()])
