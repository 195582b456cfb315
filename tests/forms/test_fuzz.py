"""No parser finds a forbidden file in a body that the gateway has passed.

SPOOLGATE_SEED picks other bodies, and SPOOLGATE_BODIES says how many.
"""

import contextlib
import os

import pytest

from .fuzzer import Fuzzer
from .parsers import PARSERS, Parsers

SEED = os.environ.get("SPOOLGATE_SEED", "1")
BODIES = int(os.environ.get("SPOOLGATE_BODIES", "3000"))


@pytest.mark.timeout(120 + BODIES / 20)
def test_every_file_that_a_parser_finds_has_passed_the_rules(servers):
    with Parsers() as parsers, contextlib.closing(Fuzzer(servers, parsers)) as fuzzer:
        findings = {finding.kind: finding for finding in fuzzer.run(SEED, BODIES)}
    print(f"{fuzzer.passed} of {BODIES} bodies passed; files found: {dict(fuzzer.files_seen)}")
    assert findings == {}
    # Refusing everything, or an oracle that is broken, would find nothing either.
    assert fuzzer.passed > BODIES / 5
    assert all(fuzzer.files_seen[parser] for parser in PARSERS)
