"""Makes requests that are odd in the ways that real clients are."""

import random
import string
from typing import NamedTuple

from .multipart import part

NAME_PIECES = [*'""\\;= \'%/*<,\té報', "a", "b.txt", "%22", "C:\\", "x=", '\\"']
BOUNDARY_PIECES = [*string.punctuation, *' "\\é', "--", "b"]
TARGET_PIECES = [*"\"<>`{}[]|\\^~;,=&+*'@:!$%/", "a", "%20", "%2F", "%ff", "%00", "%C3%A9"]
FIELD_PIECES = [*'=&+%; <"\né', "a", "%41", "%ff", "[]"]
KINDS = ["form-data"] * 4 + ["Form-Data", "attachment", "file", "form data", ""]
SPARE_PARAMETERS = ["", "size=1", "flag", "two words", "=", 'x="a;b"', "name*=utf-8''b", "é=é"]
PART_HEADERS = [
    "Content-Type: text/plain; charset=latin-1",
    "content-type:",
    "Content-Transfer-Encoding: base64",
    "Content-Length: 1",
    "X-Note: é \t",
]
CODINGS = ["UTF-8", "utf8", "ISO-8859-1", "windows-1252", "Shift_JIS", "binary", "identity", ""]
PREAMBLES = [b"", b"", b"\r\n", b"A preamble.\r\n"]
EPILOGUES = [b"\r\n", b"", b"\n", b" \r\n", b"\r\nAn epilogue."]


class Odd(NamedTuple):
    target: str
    headers: list
    body: bytes


class Oddities(random.Random):
    """One seed gives one request, whose largest piece has `size` bytes."""

    def request(self, size):
        content = (self.randbytes(8).hex().encode() * size)[:size]
        make = self.choice([self.multipart] * 4 + [self.urlencoded, self.raw])
        headers, body = make(content)
        if self.sometimes():
            headers.append(("Content-Encoding", self.choice(CODINGS)))
        # The harness writes a head as Latin-1, and these clients send UTF-8.
        headers = [(name, value.encode().decode("latin-1")) for name, value in headers]
        target = f"/a{self.text(TARGET_PIECES)}?{self.text([*TARGET_PIECES, '?'])}"
        return Odd(target, self.with_repeats(headers), body)

    def multipart(self, content):
        boundary = f"odd{self.text(BOUNDARY_PIECES)}b"
        if ";" in boundary or '"' in boundary or self.sometimes():
            escaped = boundary.replace("\\", "\\\\").replace('"', '\\"')
            parameter = f'boundary="{escaped}"'
        else:
            parameter = f"boundary={boundary}"
        parts = [self.part(content, is_file=True)]
        for _ in range(self.randrange(3)):
            parts.append(self.part(self.choice([b"", b"\xe9\r\n", b"--"]), self.sometimes()))
        self.shuffle(parts)
        delimiter = f"--{boundary}".encode()
        body = b"".join(b"%b\r\n%b\r\n" % (delimiter, each) for each in parts) + delimiter + b"--"
        kind = self.choice(["multipart/form-data", "Multipart/Form-Data"])
        headers = [("Content-Type", self.header_value(kind, [parameter]))]
        return headers, self.choice(PREAMBLES) + body + self.choice(EPILOGUES)

    def part(self, content, is_file):
        name = self.choice(['name="a"', "NAME=a", 'name = "é[]"', 'name=""', 'name="a"b"c"'])
        disposition = self.header_value(self.choice(KINDS), [name])
        if is_file:
            # Last, because FastAPI itself loses whatever follows an open quote.
            disposition += f"; {self.filename()}"
        headers = [f"Content-Disposition: {disposition}"]
        if self.sometimes():
            headers.append(self.choice(PART_HEADERS))
        return part(self.with_repeats(headers), content)

    def filename(self):
        name = self.text(NAME_PIECES)
        return self.choice(
            [
                f'filename="{name}"',
                f'filename="{name}.txt"',
                f"filename={name}",
                "filename=a.txt; filename=a.txt",
                f"filename*=UTF-8''%C3%A9.txt; filename=\"{name}\"",
            ]
        )

    def urlencoded(self, content):
        content_type = self.header_value("application/x-www-form-urlencoded", [])
        body = b"a=%b&%b" % (content, self.text(FIELD_PIECES).encode())
        return [("Content-Type", content_type)], body

    def raw(self, content):
        content_type = self.choice(["text/plain", 'a/b; x="', "multipart/mixed", "é"])
        disposition = f"attachment; {self.filename()}".strip()
        return [("Content-Type", content_type), ("Content-Disposition", disposition)], content

    def header_value(self, kind, parameters):
        if self.sometimes():
            parameters = [*parameters, self.choice(SPARE_PARAMETERS)]
        return self.choice(["; ", ";", " ;\t"]).join([kind, *self.with_repeats(parameters)]).strip()

    def with_repeats(self, items):
        items = items + [item for item in items if self.sometimes()]
        return self.sample(items, len(items))

    def text(self, pieces):
        return "".join(self.choices(pieces, k=self.randrange(5)))

    def sometimes(self):
        return self.random() < 0.3
