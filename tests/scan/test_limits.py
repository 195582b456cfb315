"""A file that clamd did not read is never clean."""

import gzip

import pytest

from harness import KIB, MIB
from harness.clamd import MALWARE, Clamd
from harness.samples import payload

from .site import (
    FOUND,
    NOT_SCANNED,
    SCANS,
    UNAVAILABLE,
    Site,
    blamed,
    infected,
    one_file,
    route,
    zipped,
)


def cause(site, response):
    return site.gateway.wait_for_access(id=response.headers["x-request-id"])["cause"]


@pytest.mark.parametrize("alert", ["no", "yes"])
@pytest.mark.parametrize("limit", ["MaxFileSize", "MaxScanSize", "StreamMaxLength"])
def test_file_over_a_limit_of_clamd_is_refused_and_one_at_it_is_read(servers, limit, alert):
    clamd = Clamd(servers, AlertExceedsMax=alert, **{limit: "1M"})
    site = Site(servers, route("upload", clamd))
    site.passes(one_file(payload(MIB)))
    site.refuses(FOUND, one_file(infected(MIB)))
    for content in [infected(MIB + 1), payload(MIB + 1)]:
        response = site.refuses(NOT_SCANNED, one_file(content))
        assert blamed(response) == ("doc", "a.bin")
        assert limit in cause(site, response)
    assert site.gateway.metric(SCANS, result="not_scanned") == 2


@pytest.mark.parametrize("unix", [False, True], ids=["tcp", "unix"])
def test_stream_that_clamd_cuts_off_is_not_taken_for_an_outage(servers, unix):
    site = Site(servers, route("upload", Clamd(servers, unix=unix, StreamMaxLength="100K")))
    site.passes(one_file(payload(KIB)))
    site.refuses(NOT_SCANNED, one_file(bytes(24 * MIB)))
    site.refuses(NOT_SCANNED, gzip.compress(bytes(24 * MIB)), {"Content-Encoding": "gzip"})


def test_archive_that_clamd_reads_only_in_part_is_not_called_malware(servers):
    site = Site(servers, route("upload", Clamd(servers, MaxRecursion=3, AlertExceedsMax="yes")))
    content = MALWARE * 9
    for _ in range(6):
        content = gzip.compress(content)
    assert "MaxRecursion" in cause(site, site.refuses(NOT_SCANNED, content, {}))


def test_zip_with_a_file_over_the_limit_is_refused_with_the_settings_of_the_manual(servers):
    clamd = Clamd(servers, MaxFileSize="1M", MaxScanSize="1M", AlertExceedsMax="yes")
    site = Site(servers, route("upload", clamd))
    site.refuses(NOT_SCANNED, one_file(zipped(bytes(2 * MIB) + MALWARE)))


def test_scan_that_clamd_had_no_time_for_may_be_tried_again(servers):
    site = Site(servers, route("upload", Clamd(servers, MaxScanTime=1, AlertExceedsMax="yes")))
    response = site.refuses(UNAVAILABLE, zipped(bytes(20 * MIB)), {})
    assert "MaxScanTime" in cause(site, response)


def test_encrypted_archive_is_not_called_malware(servers):
    site = Site(servers, route("upload", Clamd(servers, AlertEncrypted="yes")))
    archive = bytearray(zipped(payload(KIB)))
    # The flag for encryption, in the local header and in the directory.
    for at in [6, archive.rindex(b"PK\x01\x02") + 8]:
        archive[at] |= 1
    assert "Encrypted" in cause(site, site.refuses(NOT_SCANNED, bytes(archive), {}))


@pytest.mark.parametrize("setting", ["ScanArchive", "HeuristicAlerts"])
def test_clamd_that_cannot_show_what_it_reads_is_not_believed(servers, setting):
    site = Site(servers, route("upload", Clamd(servers, **{setting: "no"})))
    assert setting in cause(site, site.refuses(UNAVAILABLE, one_file(b"a good file")))


def test_one_trial_serves_for_smaller_files_until_clamd_is_seen_to_be_down(servers):
    clamd = Clamd(servers)
    site = Site(servers, route("upload", clamd))
    for size in [2 * MIB, MIB, KIB]:
        site.passes(payload(size), {})
    assert clamd.log.count("Heuristics.Zip.OverlappingFiles") == 1

    clamd.kill()
    site.refuses(UNAVAILABLE, payload(KIB), {})
    clamd.configure(MaxFileSize="1M")
    clamd.start()
    site.refuses(NOT_SCANNED, infected(2 * MIB), {})
