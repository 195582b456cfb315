"""Panels that both dashboards show, each for its own scope."""

from .panels import COUNT, Panel, bars, graph, stat
from .promql import RANGE, Scope

ENFORCED = 'enforced="true"'
REPLAY = 'kind="replay"'
SERVER_ERROR = 'status=~"5.."'

# A count of one can be extrapolated to a little under or over 1.
ANY = 0.5
ERROR_STEPS = {0.01: "orange", 0.05: "red"}
LIMIT_STEPS = {0.9: "orange", 1.0: "red"}

WAITING = (
    "Requests that wait, at each scrape, for an app that takes no connections. After "
    "wait_for_app they get a 502."
)


def headline(scope: Scope) -> list[Panel]:
    return [
        stat("Requests", "Requests in the time range.", scope.total("requests_total"), COUNT),
        stat(
            "Refused",
            "Requests in the time range that the gateway answered in the app's place.",
            scope.total("rejections_total", ENFORCED),
            COUNT,
            steps={ANY: "orange"},
        ),
        stat(
            "5xx",
            "Share of requests in the time range with a 5xx, from the app or the gateway.",
            scope.share("requests_total", SERVER_ERROR),
            "percentunit",
            steps=ERROR_STEPS,
        ),
        stat(
            "Replays",
            "Spooled bodies in the time range that were copied to the app, because no "
            "SpoolgateMiddleware answered or it cannot read the spool.",
            scope.total("handoffs_total", REPLAY),
            COUNT,
            steps={ANY: "red"},
            empty="No spool route",
        ),
        stat(
            "App p95",
            "From the end of a request to the app's response head, over the time range.",
            scope.quantile(0.95, "app_seconds", over=RANGE),
            "s",
            steps={1: "orange", 10: "red"},
        ),
    ]


def refusals(scope: Scope) -> list[Panel]:
    return [
        graph(
            "Refusals by reason",
            "Refusals a minute, by the code that the client was sent.",
            {"{{code}}": scope.per_minute("rejections_total", ENFORCED, by="code")},
            "cpm",
            stacked=True,
            weight=2,
        ),
        bars(
            "Refused in this range",
            "Refusals in the time range, most frequent first.",
            {"{{code}}": _ranked(scope.total("rejections_total", ENFORCED, by="code"))},
            label="code",
            colors={".*": "orange"},
        ),
        bars(
            "Would be refused",
            "What routes with enforce = false let pass in the time range.",
            {"{{code}}": _ranked(scope.total("rejections_total", 'enforced="false"', by="code"))},
            label="code",
        ),
    ]


def handoffs(scope: Scope) -> Panel:
    return graph(
        "Hand-offs",
        "How spooled bodies reached the app: by reference (no copy), inline (below "
        "spool_threshold) or by replay (the middleware is missing).",
        {"{{kind}}": scope.per_minute("handoffs_total", by="kind")},
        "cpm",
        stacked=True,
        colors={"reference": "green", "inline": "blue", "replay": "red"},
    )


def app_copies(scope: Scope) -> Panel:
    return graph(
        "Copies in the app",
        "Uploads that the app got by reference and then copied: to parse them as a body, or for "
        "a move that could not be a hard link.",
        {"{{cause}}": scope.per_minute("app_copies_total", by="cause")},
        "cpm",
        stacked=True,
    )


def statuses(scope: Scope) -> Panel:
    return graph(
        "Responses by status",
        "The app's responses and the gateway's. 499 is a client that left before its answer.",
        {"{{status}}": scope.active_rate("requests_total", by="status")},
        "reqps",
        stacked=True,
        colors={"[123]..": "green", "4..": "orange", "499": "purple", "5..": "red"},
    )


def percentiles(scope: Scope, histogram: str) -> dict[str, str]:
    return {f"p{rank}": scope.quantile(rank / 100, histogram) for rank in (50, 95, 99)}


def _ranked(counts: str) -> str:
    return f"sort_desc({counts} > 0)"
