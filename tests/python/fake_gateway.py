"""The gateway's side of the wire format, written from docs/reference/manifest.md."""

import base64
import fcntl
import hashlib
import hmac
import json
import os
import secrets
import time
from dataclasses import dataclass
from pathlib import Path

MEDIA_TYPE = "application/vnd.spoolgate.v1+json"
FORM_TYPE = "multipart/form-data; boundary=edge"
KEY = b"the-key"


def sign(message, key=KEY):
    return "v1=" + hmac.new(key, message, hashlib.sha256).hexdigest()


def b64(data):
    return base64.b64encode(data).decode()


def is_leased(folder):
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    finally:
        os.close(descriptor)
    return False


@dataclass
class Spooled:
    """One request: the client's `original` body, and the manifest that stands for it."""

    folder: Path
    document: dict
    original: bytes = b""

    @property
    def body(self):
        return json.dumps(self.document).encode()

    @property
    def headers(self):
        return {"content-type": MEDIA_TYPE, "spoolgate-signature": sign(self.body)}

    @property
    def offer_headers(self):
        return {
            "content-type": self.document["content_type"],
            "content-length": str(len(self.original)),
            "expect": "100-continue",
            "connection": "close",
            "spoolgate-offer-signature": sign(self.body),
            "spoolgate-offer": f"{b64(self.body)[:41]}, {b64(self.body)[41:]}",
        }

    def send(self, client):
        method, target = self.document["method"], self.document["target"]
        return client.request(method, target, content=self.body, headers=self.headers)

    def send_original(self, client):
        method, target = self.document["method"], self.document["target"]
        content_type = self.document["content_type"]
        headers = {"content-type": content_type} if content_type else {}
        return client.request(method, target, content=self.original, headers=headers)

    def add(self, head, content, **part):
        self.document["parts"].append({"head": b64(head), **part})
        self.original += head + content

    def add_file(self, head, content, **part):
        number = str(len(self.document["parts"]))
        (self.folder / number).write_bytes(content)
        (self.folder / number).chmod(0o660)
        stored = {"path": f"{self.folder.name}/{number}", "size": len(content)}
        self.add(head, content, detected_type="text/plain", **stored, **part)

    def finish(self, tail):
        self.original += tail
        self.document |= {"tail": b64(tail), "size": len(self.original)}
        return self


class FakeGateway:
    def __init__(self, spool):
        self.spool = spool
        spool.mkdir()
        (spool / "secret").write_bytes(KEY + b"\n")

    def raw(self, target, content, *, method="POST", content_type="text/plain"):
        spooled = self._begin(method, target, content_type, multipart=False)
        spooled.add_file(b"", content)
        return spooled.finish(b"")

    def form(self, target, *parts):
        """A part is `(name, value)` or `(name, content, filename[, filename parameter])`."""
        spooled = self._begin("POST", target, FORM_TYPE, multipart=True)
        for name, content, *file in parts:
            head = f'\r\n--edge\r\nContent-Disposition: form-data; name="{name}"'
            if not spooled.original:
                head = head.lstrip()
            if file:
                filename, parameter = (*file, "filename")[:2]
                head = f'{head}; {parameter}="{filename}"\r\n\r\n'.encode()
                flags = {"extended_filename_only": True} if parameter == "filename*" else {}
                spooled.add_file(head, content, name=name, filename=filename, **flags)
            else:
                spooled.add(f"{head}\r\n\r\n".encode(), content, name=name, **_value(content))
        return spooled.finish(b"\r\n--edge--\r\n")

    def _begin(self, method, target, content_type, *, multipart):
        folder = self.spool / secrets.token_hex(16)
        folder.mkdir()
        document = {
            "version": 1,
            "id": folder.name,
            "expires": int(time.time()) + 600,
            "method": method,
            "target": target,
            "content_type": content_type,
            "multipart": multipart,
            "parts": [],
        }
        return Spooled(folder, document)


def _value(content):
    try:
        return {"value": content.decode()}
    except UnicodeDecodeError:
        return {"value_base64": b64(content)}
