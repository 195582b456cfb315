"""One route, in the detail needed to choose its limit."""

from . import shared
from .layout import ROUTE_UID, dashboard
from .panels import bars, graph, heatmap, stat
from .promql import ONE_ROUTE, RANGE, finite
from .shared import LIMIT_STEPS

LIMIT = finite(f"min({ONE_ROUTE.series('body_limit_bytes')})")

# The bounds are buckets of spoolgate_body_limit_ratio.
BANDS = {
    "up to 10%": (None, "0.1"),
    "10 to 50%": ("0.1", "0.5"),
    "50 to 90%": ("0.5", "0.9"),
    "90 to 100%": ("0.9", "1"),
    "over, up to 2x": ("1", "2"),
    "over 2x": ("2", "+Inf"),
}

HEADLINE = [
    *shared.headline(ONE_ROUTE),
    stat("Limit", "The route's max_body.", LIMIT, "bytes", empty="unlimited"),
    stat(
        "p95 of limit",
        "Body size as a share of max_body, over the time range.",
        ONE_ROUTE.quantile(0.95, "body_limit_ratio", over=RANGE),
        "percentunit",
        steps=LIMIT_STEPS,
    ),
    stat(
        "Received",
        "Body bytes read in the time range.",
        ONE_ROUTE.total("received_bytes_total"),
        "bytes",
    ),
]

SIZES = [
    bars(
        "Bodies by share of the limit",
        "Bodies in the time range. Many just over the limit suggest that it is too low. A chunked "
        "body is cut off at the limit, so it counts as just over.",
        {name: ONE_ROUTE.between("body_limit_ratio", *bounds) for name, bounds in BANDS.items()},
        colors={".*%": "green", "90 to 100%": "orange", "over.*": "red"},
    ),
    graph(
        "Body size against the limit",
        "Body size as a share of max_body. Empty on an unlimited route.",
        shared.percentiles(ONE_ROUTE, "body_limit_ratio"),
        "percentunit",
        steps=LIMIT_STEPS,
    ),
    heatmap(
        "Body sizes",
        "Bodies a minute by size, oversize ones included.",
        f"60 * {ONE_ROUTE.rate('request_body_bytes_bucket', by='le')}",
        "bytes",
    ),
]

UPLOADS = [
    graph(
        "Throughput",
        "Body bytes read from clients, counted as they come.",
        {"{{instance}}": ONE_ROUTE.rate("received_bytes_total", by="instance")},
        "binBps",
        stacked=True,
    ),
    graph(
        "Time to receive a body",
        "Mostly the client's link. In stream mode, also how fast the app reads.",
        shared.percentiles(ONE_ROUTE, "receive_seconds"),
        "s",
    ),
    graph(
        "Uploads in flight",
        "Bodies being received at each scrape.",
        {"{{instance}}": ONE_ROUTE.now("uploads_in_flight", by="instance")},
        "short",
        stacked=True,
    ),
]

APP = [
    shared.statuses(ONE_ROUTE),
    graph(
        "App time",
        "From the end of a request to the app's response head, so without the upload.",
        shared.percentiles(ONE_ROUTE, "app_seconds"),
        "s",
    ),
    shared.handoffs(ONE_ROUTE),
    graph(
        "Waiting for the app",
        shared.WAITING,
        {"{{instance}}": ONE_ROUTE.now("waiting_requests", by="instance")},
        "short",
        stacked=True,
    ),
]

ROUTE = dashboard(
    ROUTE_UID,
    "Spoolgate / Route",
    "One route's refusals, body sizes, uploads and app time.",
    ("At a glance", [HEADLINE]),
    ("Refusals", [shared.refusals(ONE_ROUTE)]),
    ("Body sizes", [SIZES]),
    ("Uploads", [UPLOADS]),
    ("App", [APP]),
    many_routes=False,
)
