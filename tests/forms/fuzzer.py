"""Looks for a request that the gateway passes, and in which a parser finds a forbidden file."""

import collections
import json
import re
from typing import NamedTuple

from python_multipart.multipart import parse_options_header

from harness.pictures import written

from .grammar import JPEG, PNG, SCRIPT, TEXT, Grammar
from .parsers import FORM_PARSERS, PARSERS

MAX_FILE = 700
SMALL, LARGE = written("GIF", (1, 1)), written("GIF", (99, 99)) + SCRIPT
MODES = ["stream", "buffer", "spool"]
# This spelling of a name stays, since .NET sends it. It has no dot, and so no extension.
ENCODED_WORD = re.compile(r"=\?utf-8\?B\?[\w+/=]+\?=")


def is_picture(content):
    return content.startswith((PNG[:8], JPEG[:3]))


def has_extension(name, *extensions):
    return name.lower().endswith(extensions) or ENCODED_WORD.fullmatch(name)


def pictures(name, content):
    return (not name or has_extension(name, ".png", ".jpg")) and (
        not content or is_picture(content)
    )


def names(name, content):
    if name:
        return has_extension(name, ".png", ".tar.gz")
    return not content or is_picture(content)


def tables(name, content):
    is_page = name.lower().endswith(".html") or content.startswith(SCRIPT)
    return is_picture(content) or not is_page


class Rule(NamedTuple):
    settings: dict
    allows: object  # says the same as the settings, for a file's name and content
    good: tuple = ((".png", PNG),)
    bad: bytes = SCRIPT

    def is_broken_by(self, files):
        is_too_many = len(files) > self.settings.get("max_files", len(files))
        return is_too_many or not all(self.allows(*file) for file in files)

    def route(self, path, **more):
        settings = {"path": path, **self.settings, **more}
        return "[[route]]\n" + "".join(f"{k} = {json.dumps(v)}\n" for k, v in settings.items())


RULES = {
    "pictures": Rule(
        {"allow_types": ["image/png", "image/jpeg"], "allow_extensions": [".png", ".jpg"]},
        pictures,
        ((".png", PNG), (".jpg", JPEG)),
    ),
    "names": Rule(
        {"allow_extensions": [".png", ".tar.gz"]}, names, ((".png", PNG), (".tar.gz", TEXT))
    ),
    "tables": Rule(
        {"allow_types": ["text/csv", "text/plain", "image/png", "image/jpeg"]},
        tables,
        ((".csv", TEXT), (".csv", TEXT), (".png", PNG)),
    ),
    "sizes": Rule({"max_file": MAX_FILE}, lambda _, content: len(content) <= MAX_FILE),
    "pixels": Rule(
        {"max_pixels": 9}, lambda _, it: not it.startswith(LARGE), ((".gif", SMALL),), LARGE
    ),
    "counts": Rule({"max_files": 1}, lambda *_: True),
}


class Finding(NamedTuple):
    seed: str
    target: str
    parsers: tuple
    request: object

    @property
    def kind(self):
        return " + ".join(sorted(self.request.strays))


def config(bodies):
    """A route for each rule, in each mode and with each value of `body`."""
    text = "[log]\naccess = false\n"
    for name, rule in RULES.items():
        for mode in MODES:
            for body in bodies:
                more = {} if body == "any" else {"body": body}
                text += rule.route(f"/{name}/{mode}/{body}", mode=mode, **more)
    return text


def is_multipart(request):
    kind, _ = parse_options_header(request.headers["Content-Type"])
    return kind.lower() == b"multipart/form-data"


def hides_script_outside_parts(request):
    """Whether an endpoint that keeps the raw body would get a script that was in no part."""
    _, options = parse_options_header(request.headers["Content-Type"])
    delimiter = b"--" + options.get(b"boundary", b"")
    preamble = request.body.partition(delimiter)[0]
    epilogue = (b"\r\n" + request.body).partition(b"\r\n" + delimiter + b"--")[2]
    return SCRIPT in preamble or SCRIPT in epilogue


class Fuzzer:
    def __init__(self, servers, parsers, bodies=("any",) * 4 + ("form", "form", "raw")):
        self.upstream = servers.upstream(unix=True)
        self.gateway = servers.gateway(self.upstream, config(set(bodies)), unix=True)
        self.parsers = parsers
        self.targets = [
            f"/{rule}/{mode}/{body}" for rule in RULES for mode in MODES for body in bodies
        ]
        self.client = None
        self.passed = 0
        self.files_seen = collections.Counter()

    def close(self):
        if self.client:
            self.client.sock.close()
            self.client = None

    def run(self, seed, count):
        for number in range(count):
            target = self.targets[number % len(self.targets)]
            if finding := self.attempt(f"{seed}/{number}", target):
                yield self.shrink(finding)

    def shrink(self, finding):
        muted = set()
        for production in sorted(finding.request.strays):
            if smaller := self.attempt(finding.seed, finding.target, muted | {production}):
                finding = smaller
                muted.add(production)
        return finding

    def attempt(self, seed, target, muted=()):
        rule = RULES[target.split("/")[1]]
        request = Grammar(seed, rule.good, rule.bad, muted).request()
        if fooled := self.passes(target, request) and self.fooled(target, request):
            return Finding(seed, target, fooled, request)
        return None

    def passes(self, target, request):
        self.upstream.reset()
        self.client = self.client or self.gateway.connect()
        response = self.client.request("POST", target, request.headers, request.body)
        status = response.status
        if response.headers.get("connection") == "close":
            self.close()
        assert status in (200, 400, 413, 415), (status, request)
        if status == 200:
            assert request.body in [it.body for it in self.upstream.completed], request
            self.passed += 1
        return status == 200

    def fooled(self, target, request):
        _, name, _, body = target.split("/")
        rule = RULES[name]
        # An endpoint that keeps a whole form as one file needs body = "raw".
        is_form = body == "form" or (body == "any" and is_multipart(request))
        parsers = FORM_PARSERS if is_form else PARSERS
        fooled = []
        for parser, files in self.parsers.files(request.headers, request.body, parsers).items():
            files = [file for file in files if any(file)]
            self.files_seen[parser] += len(files)
            if rule.is_broken_by(files):
                fooled.append(parser)
        if body == "any" and is_form and hides_script_outside_parts(request):
            fooled.append("raw body")
        return tuple(fooled)
