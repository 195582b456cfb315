"""Plain FastAPI, which answers any request with what it made of it."""

import hashlib

from fastapi import FastAPI, Request

app = FastAPI()


async def describe(value):
    if isinstance(value, str):
        return value
    digest = hashlib.sha256(await value.read()).hexdigest()
    return [value.filename, value.size, value.headers.items(), digest]


@app.post("/{path:path}")
async def mirror(request: Request, path: str):
    content_type = request.headers.get("content-type", "")
    if "form" in content_type.lower():
        parts = (await request.form()).multi_items()
        body = [[name, await describe(value)] for name, value in parts]
    else:
        body = hashlib.sha256(await request.body()).hexdigest()
    names = ["content-type", "content-encoding", "content-disposition"]
    return {
        "path": path,
        "target": [request.scope[key].decode("latin-1") for key in ("raw_path", "query_string")],
        "headers": [request.headers.get(name) for name in names],
        "body": body,
    }
