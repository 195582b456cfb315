"""Makes requests from the grammar of a form, with a few productions that go astray.

It knows the syntax of MIME and of the encodings that Python has, and nothing of any parser.
"""

import base64
import encodings.aliases
import quopri
import random
import string
from typing import NamedTuple

SCRIPT = b"<script>alert(1)</script>"
PNG = b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\0\1\0\0\0\1\x08\2\0\0\0"
JPEG = b"\xff\xd8\xff\xe0\0\x10\0\0"
TEXT = b"a,b\n1,2\n"

BREAKS = ["\r", "\n", "\r\r", "\n\r", "", "\r\n\r\n", "\r\n ", "\x0b", "\x0c", "\x85"]
SPACES = [" ", "\t", "  ", "\x0b", "\x0c", "\x1c", "\x1f", "\x85", "\xa0", "\u2028", "\u200b"]
MARKS = [*string.punctuation, *'"""\\\\;;; \'', '\\"', "\\\\", "; ", "é", "\x01", "\x7f", "C:\\"]
CODECS = sorted({*encodings.aliases.aliases.values(), "punycode", "idna", "unicode_escape"})
USUAL_CODECS = ["utf-8", "UTF-8", "utf8", "iso-8859-1", "us-ascii", ""]
MEDIA_TYPES = [
    *("image/png", "text/csv", "text/plain", "application/x-www-form-urlencoded", ""),
    *("multipart/mixed", "multipart/*", "*/*", "Multipart/Form-Data", "multipart/form-data2"),
]
TRANSFER_ENCODINGS = {
    "base64": base64.b64encode,
    "quoted-printable": quopri.encodestring,
    "binary": bytes,
}


class Request(NamedTuple):
    headers: dict
    body: bytes
    strays: frozenset  # the productions that went astray


def wire(text):
    return text.encode("utf-8", "replace")


class Grammar:
    """One seed gives one request. Muting a production leaves the rest of it as it was."""

    def __init__(self, seed, good, bad=SCRIPT, muted=()):
        """`good` lists the files that the route allows, each as an extension and content."""
        self.random = random.Random(seed)
        self.muted = muted
        self.strays = set()
        self.good = self.random.choice(good)
        self.bad = bad
        self.charset = "utf-8"
        # A fault needs a few productions at once, and the rest of the request in good order.
        theme = self.random.choice(THEMES)
        self.favourites = self.random.sample(theme, self.random.randint(1, 3))
        self.favourites += self.random.sample(PRODUCTIONS, self.random.randrange(2))

    def vary(self, production, usual, stray):
        """`usual`, or now and then the result of `stray()`."""
        draw = self.random.random()
        chance = 0.2 if production in FREQUENT else 0.7
        if draw >= (chance if production in self.favourites else 0.002):
            return usual
        if production in self.muted:
            return usual
        self.strays.add(production)
        outer, self.random = self.random, random.Random(draw)
        try:
            return stray()
        finally:
            self.random = outer

    def pick(self, items):
        return items[int(self.random.random() * len(items))]

    def some(self, items, most=2):
        return "".join(self.pick(items) for _ in range(self.random.randint(1, most)))

    def request(self):
        boundary = self.vary("boundary", "Bnd", self.odd_boundary)
        kind = self.vary("media type", "multipart/form-data", self.odd_media_type)
        parameters = [("boundary", boundary)]
        parameters += self.vary("charset", [], self.choose_charset)
        headers = {"Content-Type": self.header(kind, parameters, lambda: ("boundary", "Alt"))}
        headers |= self.vary("request names a file", {}, self.request_disposition)
        body = self.form(boundary, depth=0)
        body = self.vary(
            "body is no form", body, lambda: self.pick([self.good[1], self.bad, b"a=1"])
        )
        headers = {name: wire(value).decode("latin-1").strip() for name, value in headers.items()}
        return Request(headers, body, frozenset(self.strays))

    def choose_charset(self):
        self.charset = self.codec()
        return [("charset", self.charset)]

    def in_charset(self, text):
        try:
            return text.encode(self.charset).decode("ascii")
        except (LookupError, ValueError):
            return text

    def odd_boundary(self):
        mark = self.some(MARKS)
        return self.pick(
            [f"Bnd{mark}x", f"{mark}Bnd", f"Bnd{mark}", f"{mark}Bnd{self.pick(MARKS)}"]
        )

    def odd_media_type(self):
        return self.pick([*MEDIA_TYPES, f"multipart/form-data{self.some(MARKS + SPACES)}"])

    def request_disposition(self):
        spare = self.harmful_parameter
        return {"Content-Disposition": self.header("attachment", self.file_parameters(), spare)}

    def codec(self):
        return self.pick(self.pick([CODECS, USUAL_CODECS, ALTERING_CODECS]))

    # Headers

    def header(self, kind, parameters, spare):
        """`spare` gives a parameter that would change the header's meaning."""
        texts = [self.parameter(*each) for each in parameters]
        place = self.random.randint(0, len(texts))
        texts[place:place] = self.vary("second parameter", [], lambda: [self.parameter(*spare())])
        texts[place:place] = self.vary("parameter in a value", [], lambda: [self.holder(spare)])
        texts[place:place] = self.vary("junk parameter", [], lambda: [f"x={self.some(MARKS, 3)}"])
        return kind + "".join(self.gap("; ", ";") + text for text in texts)

    def holder(self, spare):
        key = self.pick(["x", "x", "x*", "x.y", "", "name*", "filename*"])
        return self.parameter(key, f"; {self.parameter(*spare(), quote=False)}; ")

    def gap(self, usual, mark):
        def stray():
            return self.pick([mark, mark + self.some(SPACES), self.some(SPACES) + mark, f"{mark} "])

        return self.vary("white space", usual, stray)

    def parameter(self, key, value, quote=None):
        if quote is None:
            quote = not key.endswith("*") and key != "boundary"
        key = self.vary("key", key, lambda: self.pick([key.upper(), key + self.pick(MARKS)]))
        usual = f'"{value}"' if quote else value
        escaped = value.replace("\\", "\\\\").replace('"', '\\"')
        others = [value, f'"{value}"', f'"{escaped}"', f'"{value}', f"<{value}>", f"'{value}'"]
        return key + self.gap("=", "=") + self.vary("quotes", usual, lambda: self.pick(others))

    def harmful_parameter(self):
        return self.pick([("filename", "x.html")] * 3 + [("filename*", "utf-8''x.html")])

    def file_parameters(self):
        name = self.filename()
        return self.vary("extended name", [("filename", name)], lambda: self.extended(name))

    def extended(self, name):
        tick = self.pick(["'", "'", "%27"])
        label = self.pick(["", f"{self.codec()}{tick}{self.pick(['', 'en'])}{tick}", "utf-8''"])
        at = self.random.randrange(len(name) + 1)
        whole = [("filename*", label + self.escape(name, ["%{:02X}", "{c}"]))]
        pieces = [("filename*0", name[:at]), ("filename*1", name[at:])]
        other = [("filename", self.pick(["", "x.html", f"a{self.good[0]}"]))]
        return self.pick([whole, whole, pieces, other + whole, whole + other])

    def filename(self):
        def two_extensions():
            glue = self.pick([self.some(MARKS + SPACES), self.pick("-+&\\\0"), ""])
            stem = self.in_charset(self.pick(["x.html", "x.html", "x", "C:\\x.html"]))
            return stem + glue + self.pick([self.good[0], self.good[0], ".tar.gz", ""])

        def long():
            return self.pick("a.é") * self.random.randrange(243, 256) + name

        name = self.vary(
            "harmful name", f"a{self.good[0]}", lambda: self.pick(["x.html", "x.html", ""])
        )
        name = self.vary("two extensions", name, two_extensions)
        spellings = ["%{:02X}", "&#{};", "&#x{:x}", "\\{c}", "\u200b{c}", "\x01{c}", "&shy{c}"]
        name = self.vary("escaped name", name, lambda: self.escape(name, spellings))
        return self.vary("long name", name, long)

    def escape(self, text, spellings):
        if not text:
            return text
        at = self.random.randrange(max(len(text) - 5, 0), len(text))
        return text[:at] + self.pick(spellings).format(ord(text[at]), c=text[at]) + text[at + 1 :]

    # Bodies

    def line_break(self):
        return wire(self.vary("line break", "\r\n", lambda: self.pick(BREAKS)))

    def delimiter(self, boundary, ending=""):
        padding = self.vary("padding", "", lambda: self.some([*SPACES, "x", "-"]))
        return wire(f"--{boundary}{ending}{padding}") + self.line_break()

    def form(self, boundary, depth):
        body = self.vary("preamble", b"", lambda: self.payload(boundary, depth) + b"\r\n")
        for _ in range(1 if depth else self.random.randint(1, 3)):
            body += self.delimiter(boundary) + self.part(boundary, depth) + self.line_break()
        body += self.vary("no end", self.delimiter(boundary, "--"), bytes)
        return body + self.vary("epilogue", b"", lambda: self.payload(boundary, depth))

    def part(self, boundary, depth):
        if depth:
            parameters, content = [("filename", self.pick(["x.html", "a.png"]))], self.bad * 30
        elif self.random.random() < 0.6:
            parameters, content = self.file_parameters(), self.good[1]
        else:
            parameters, content = [], self.pick([b"text", self.bad * 30])
        name = self.in_charset(self.vary("field name", "f", lambda: f"f{self.some(MARKS)}"))
        value = self.header("form-data", [("name", name), *parameters], self.harmful_parameter)
        lines = [f"Content-Disposition{self.gap(': ', ':')}{value}"]
        lines += self.vary("part type", [], lambda: [f"Content-Type: {self.pick(MEDIA_TYPES[:3])}"])
        lines += self.vary("another header", [], lambda: [self.another_header(boundary)])
        content = self.vary("empty content", content, bytes)
        content = self.vary("payload", content, lambda: self.mix(content, boundary, depth))
        more, content = self.vary("transfer encoding", ([], content), lambda: self.encode(content))
        head = b"".join(wire(line) + self.line_break() for line in lines + more)
        # RFC 2046 lets a part with no content leave out the empty line.
        blank = self.line_break()
        return head + (blank if content else self.pick([blank, b""])) + content

    def another_header(self, boundary):
        disposition = (
            f"Content-Disposition: form-data; name=g; {'='.join(self.harmful_parameter())}"
        )
        before = self.pick(["", "X: ", f"X: --{boundary}", self.some(SPACES), "X: y;"])
        return self.pick([before + disposition, "Content-Length: 4", f"X: --{boundary}"])

    def encode(self, content):
        name = self.pick(["base64", *TRANSFER_ENCODINGS])
        encoded = TRANSFER_ENCODINGS[name](self.pick([content, self.bad, self.bad + b"  "]))
        name = self.pick([name, name, name.upper(), f"{name}; a=b", name + self.some(SPACES)])
        return [f"Content-Transfer-Encoding: {name}"], self.pick([b"", content]) + encoded

    def mix(self, content, boundary, depth):
        pieces = [self.payload(boundary, depth), self.pick([b"\r\n", b"\r\n", b"x", b"", b"\n"])]
        return self.pick([content + pieces[1] + pieces[0], pieces[0] + pieces[1] + content])

    def payload(self, boundary, depth):
        """Something that a form could smuggle."""
        if depth:
            return self.bad
        cut = self.random.randint(1, len(boundary))
        alike = [
            boundary,
            boundary,
            boundary[:cut],
            boundary.strip(string.punctuation),
            "Bnd",
            "Alt",
        ]
        other = self.pick([*alike, boundary.replace("\\", ""), boundary.replace("%22", '"')])
        ending = self.pick(["", "", *SPACES[:5]]) + self.pick(["\r\n", "\r", "\n"])
        opening = wire(f"--{other}{ending}")
        return self.pick(
            [
                lambda: self.bad * self.pick([1, 30]),
                lambda: self.good[1],
                lambda: opening,
                lambda: self.part(other, depth + 1),
                lambda: opening + self.part(other, depth + 1),
                lambda: self.form(other, depth + 1),
                lambda: self.good[1] + b"\r\n" + self.form(other, depth + 1),
            ]
        )()


def _changes_ascii(codec):
    sample = "a.b+c~-"
    try:
        altered = sample.encode().decode(codec, "replace")
        return altered != sample and altered.startswith("a")
    except (LookupError, ValueError):
        return False


# The codecs that change some of plain ASCII are the ones most likely to matter.
ALTERING_CODECS = [codec for codec in CODECS if _changes_ascii(codec)]
SYNTAX = [
    "second parameter",
    "parameter in a value",
    "junk parameter",
    "white space",
    "key",
    "quotes",
]
NAMES = ["extended name", "harmful name", "two extensions", "escaped name", "long name"]
THEMES = [
    ["boundary", "payload", "quotes", "no end"],
    ["media type", "preamble", "epilogue", "payload", "body is no form"],
    ["body is no form", "request names a file", "media type"],
    [*SYNTAX, "payload"],
    [*SYNTAX, "field name", "harmful name"],
    NAMES,
    ["charset", "two extensions", "quotes"],
    ["line break", "padding", "another header", "empty content", "payload"],
    ["transfer encoding", "part type", "payload", "empty content"],
]
PRODUCTIONS = sorted({production for theme in THEMES for production in theme})
# These occur many times in each request.
FREQUENT = {"white space", "key", "quotes", "line break", "padding"}
