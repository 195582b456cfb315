"""Keeps uploads, and can become another user first."""

import hashlib
import io
import os
from pathlib import Path

import openpyxl
from fastapi import FastAPI, UploadFile

from spoolgate import SpooledFile, move_to

app = FastAPI()


@app.post("/become")
def become(user: int, group: int, warm_up: UploadFile):
    """In a request with a file, so that late imports are made while Python's files can be read."""
    os.setgroups([])
    os.setgid(group)
    os.setuid(user)


@app.post("/keep")
def keep(file: SpooledFile, dest: Path, mode: int | None = None, by_path: bool = False):
    inode = os.stat(file.path if by_path else file.file.fileno()).st_ino
    move_to(file, dest, mode=mode)
    kept = dest.stat()

    # The upload must be readable whatever becomes of its destination.
    spare = dest.with_suffix(".spare")
    dest.rename(spare)
    move_to(UploadFile(io.BytesIO(b"another request")), dest)
    digest = hashlib.sha256(file.file.read()).hexdigest()
    spare.rename(dest)

    file.file.truncate(0)
    return {"same_inode": kept.st_ino == inode, "sha256": digest}


@app.post("/sheets")
def sheets(file: SpooledFile):
    return openpyxl.load_workbook(file.path).sheetnames
