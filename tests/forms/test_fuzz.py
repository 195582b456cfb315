"""No parser finds a forbidden file in a body that the gateway has passed.

SPOOLGATE_SEED picks other bodies, and SPOOLGATE_BODIES says how many.
"""

import collections
import contextlib
import itertools
import os

import pytest

from .fuzzer import RULES, Fuzzer
from .grammar import Grammar
from .parsers import FORM_PARSERS, PARSERS, Parsers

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


@pytest.mark.timeout(120 + BODIES / 20)
def test_every_file_that_an_adapter_gives_has_passed_the_rules(servers):
    """The same for forms that go by reference, to real apps with the middleware."""
    routes = (
        rule.route(f"/{{framework}}/{name}", mode="spool", handoff="manifest")
        for name, rule in RULES.items()
    )
    app = servers.app("forms.apps", args=["--log-level=critical", "--lifespan=off"])
    gateway = servers.gateway(app, "[log]\naccess = false\n" + "".join(routes))
    files_seen = collections.Counter()
    for number, (name, rule) in zip(range(BODIES // 20), itertools.cycle(RULES.items())):
        request = Grammar(f"{SEED}/{number}", rule.good, rule.bad).request()
        for framework in FORM_PARSERS:
            response = gateway.request("POST", f"/{framework}/{name}", *request[:2])
            if response.refusal[1]:
                break
            if response.status == 200:
                found = [(it, bytes.fromhex(content)) for it, content in response.json()]
                files = [file for file in found if any(file)]
                files_seen[framework] += len(files)
                assert not rule.is_broken_by(files), (framework, name, request)
    print(f"{BODIES // 20} bodies; files found: {dict(files_seen)}")
    assert all(files_seen[framework] > BODIES / 200 for framework in FORM_PARSERS)
