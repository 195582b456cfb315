"""Awkward forms that honest users send."""

import base64
import unicodedata
from typing import NamedTuple

from .grammar import PNG


class Part(NamedTuple):
    name: str
    content: bytes
    filename: str | None = None  # None for a text field, and empty for an unfilled input

    @property
    def type(self):
        if not self.filename:
            return "application/octet-stream"
        return "image/png" if self.filename.lower().endswith(".png") else "text/plain"


TEXT = b"Dear all,\r\nhere it is.\n"
SAVED_FORM = (
    b"------WebKitFormBoundaryq7Zr0aTn3LxW5cEe\r\n"
    b'Content-Disposition: form-data; name="page"; filename="index.html"\r\n'
    b"Content-Type: text/html\r\n\r\nHello\r\n"
    b"------WebKitFormBoundaryq7Zr0aTn3LxW5cEe--\r\n"
)
NAMES = {
    "accents": "résumé.txt",
    "nfd": unicodedata.normalize("NFD", "résumé.txt"),
    "cjk": "報告書.txt",
    "emoji": "party 🎉.txt",
    "spaces": " my  notes (1) .txt",
    "quotes": 'the "final" one.txt',
    "one-quote": '27" screen.txt',
    "apostrophe": "Ann's.txt",
    "semicolon": "a; b=c.txt",
    "ampersand": "Q&A.txt",
    "percent": "100% a%20b.txt",
    "hash": "#1.txt",
    "backslash": "a\\b.txt",
    "dots": "v1.2..final.TXT",
    "mixed": 'é "R&D"; #2, 5%.v1.txt',
    "long": "n" * 246 + ".txt",
    "long-dots": "v1.2 R&D " + "n" * 237 + ".txt",
    "long-accents": "é" * 246 + ".txt",
    "cjk-dots": "v1.2 " + "報" * 30 + ".txt",
}
FORMS = {label: [Part("file", TEXT, name)] for label, name in NAMES.items()} | {
    "empty": [Part("first", b"", "empty.txt"), Part("note", b""), Part("last", b"", "none.txt")],
    "unfilled": [Part("first", b"", ""), Part("file", TEXT, "a.txt"), Part("last", b"", "")],
    "several": [Part("files[]", TEXT, f"{number}.txt") for number in range(3)],
    "fields": [
        Part("dashes", b"--"),
        Part("letter", b"Hello\r\n\r\n-- \r\nAnn\r\n------\r\n--x--\r\n"),
        Part("user[name]", "Zoë 🎉".encode()),
        Part("file", TEXT, "a.txt"),
    ],
    "field-name": [Part("prénom", b"Ann"), Part("pièce jointe", TEXT, "a.txt")],
    "saved-form": [Part("file", SAVED_FORM, "request.txt"), Part("pasted", SAVED_FORM)],
    "picture": [Part("photo", PNG, "été 1.png"), Part("file", TEXT, "a.txt")],
}
# These clients raise an error rather than send such a form.
UNSENDABLE = {
    "dotnet": {"quotes", "one-quote", "mixed", "unfilled"},
    "with_aiohttp": {"field-name"},
}
# HttpClient 5 leaves the quotes in a name bare, so Flask would end the name at the first.
REFUSED = {"httpclient5-utf8": {"quotes", "one-quote", "mixed"}}


def forms_of(client):
    left_out = UNSENDABLE.get(client, set()) | REFUSED.get(client, set())
    return {label: parts for label, parts in FORMS.items() if label not in left_out}


def rows(parts):
    """Parts as a program in another language takes them."""
    return [[it.name, base64.b64encode(it.content).decode(), it.filename, it.type] for it in parts]
