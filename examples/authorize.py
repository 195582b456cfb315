"""Refuse strangers and users over their quota before they upload.

See docs/how-to/authorize-uploads.md.
"""

from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, FastAPI, HTTPException, Response, UploadFile
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from spoolgate import SpoolgateMiddleware


@dataclass
class User:
    quota: int
    used: int = 0

    @property
    def room(self) -> int:
        return self.quota - self.used


# Stands in for the app's own accounts.
USERS_BY_TOKEN = {"free-token": User(quota=1_000_000), "paid-token": User(quota=50_000_000)}

app = FastAPI()
app.add_middleware(SpoolgateMiddleware)


async def current_user(
    bearer: Annotated[HTTPAuthorizationCredentials, Depends(HTTPBearer())],
) -> User:
    """The dependency that the app has anyway."""
    if bearer.credentials not in USERS_BY_TOKEN:
        raise HTTPException(401, "Unknown token", {"WWW-Authenticate": "Bearer"})
    return USERS_BY_TOKEN[bearer.credentials]


CurrentUser = Annotated[User, Depends(current_user)]


@app.get("/authorize", status_code=204, include_in_schema=False)
async def authorize(user: CurrentUser, response: Response) -> None:
    response.headers["Spoolgate-Max-Body"] = str(max(user.room, 0))


@app.post("/files")
async def upload(user: CurrentUser, file: UploadFile) -> dict[str, int]:
    size = file.size or 0
    # Uploads that run side by side were each granted the same room.
    if size > user.room:
        raise HTTPException(413, "Over quota")
    user.used += size
    return {"room": user.room}
