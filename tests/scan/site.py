"""A gateway that scans, before an app that records what reaches it."""

import io
import zipfile

from harness import FORM_HEADERS, file, form
from harness.clamd import MALWARE
from harness.samples import payload

SCANS = "spoolgate_scans_total"
IN_FLIGHT = "spoolgate_scans_in_flight"
FOUND = (422, "malware_found")
NOT_SCANNED = (422, "file_not_scanned")
UNAVAILABLE = (503, "scanner_unavailable")


def route(name, clamd, settings='mode = "spool"'):
    size = "" if "max_body" in settings else 'max_body = "32MiB"'
    head = f'[[route]]\nname = "{name}"\npath = "/{name}"\nscan = "{clamd.address}"'
    return f"{head}\n{size}\n{settings}\n"


def infected(size):
    """With the signature at the very end."""
    return payload(size - len(MALWARE)) + MALWARE


def zipped(content):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("inner.bin", content)
    return packed.getvalue()


def one_file(content):
    return form(file("doc", "a.bin", content))


def blamed(response):
    return response.json().get("field"), response.json().get("filename")


class Site:
    def __init__(self, servers, config, path="/upload"):
        self.app = servers.upstream()
        self.gateway = servers.gateway(self.app, config)
        self.path = path

    def post(self, body, headers=FORM_HEADERS, **options):
        self.app.reset()
        return self.gateway.request("POST", self.path, headers, body, **options)

    def passes(self, body, headers=FORM_HEADERS, **options):
        response = self.post(body, headers, **options)
        assert response.status == 200, response
        assert self.app.completed[-1].body == body

    def refuses(self, refusal, body, headers=FORM_HEADERS, **options):
        """The app must get nothing, not even a probe, and nothing may be left."""
        response = self.post(body, headers, **options)
        assert response.refusal == refusal, response
        assert self.app.requests == []
        self.gateway.wait_for_empty_spool()
        return response
