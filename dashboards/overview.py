"""Every route, the spool and the gateways themselves."""

from . import shared
from .layout import OVERVIEW_UID, dashboard, route_link
from .panels import COUNT, Column, graph, stat, table
from .promql import GATEWAYS, RANGE, ROUTES, STEP, finite
from .shared import ANY, ENFORCED, ERROR_STEPS, LIMIT_STEPS, REPLAY, SERVER_ERROR

GIB = 1024**3
TO_ROUTE = route_link("__field.labels.route")

HEADLINE = [
    *shared.headline(ROUTES),
    stat(
        "Upstreams down",
        "App addresses that refused a gateway's connection at the last check.",
        f"sum(1 - min by (upstream) ({GATEWAYS.series('upstream_up')}))",
        COUNT,
        steps={ANY: "red"},
    ),
    stat(
        "Disk free",
        "The least free space on any spool's file system.",
        f"min({GATEWAYS.series('spool_free_bytes')})",
        "bytes",
        base="red",
        steps={GIB: "orange", 5 * GIB: "green"},
    ),
    stat(
        "Stale configs",
        "Gateways whose last reload failed, and which still run the config from before it.",
        f"sum(1 - {GATEWAYS.series('config_last_reload_successful')})",
        COUNT,
        steps={ANY: "red"},
    ),
]

ROUTE_TABLE = table(
    "Routes",
    "Each route over the time range. Click a name to open it.",
    "route",
    route_link("__value.raw"),
    Column("Requests", ROUTES.total("requests_total", by="route"), COUNT),
    Column("Refused", ROUTES.total("rejections_total", ENFORCED, "route"), COUNT, {ANY: "orange"}),
    Column(
        "5xx", ROUTES.share("requests_total", SERVER_ERROR, "route"), "percentunit", ERROR_STEPS
    ),
    Column("Received", ROUTES.total("received_bytes_total", by="route"), "bytes"),
    Column(
        "Limit",
        finite(f"min by (route) ({ROUTES.series('body_limit_bytes')})"),
        "bytes",
        empty="unlimited",
    ),
    Column(
        "p95 of limit",
        ROUTES.quantile(0.95, "body_limit_ratio", "route", RANGE),
        "percentunit",
        LIMIT_STEPS,
    ),
    Column("Replays", ROUTES.total("handoffs_total", REPLAY, "route"), COUNT, {ANY: "red"}),
    Column("App p95", ROUTES.quantile(0.95, "app_seconds", "route", RANGE), "s"),
)

LIMITS = [
    graph(
        "Refusals by route",
        "Refusals a minute.",
        {"{{route}}": ROUTES.per_minute("rejections_total", ENFORCED, by="route")},
        "cpm",
        stacked=True,
        link=TO_ROUTE,
    ),
    graph(
        "Body size against the limit, p95",
        "Body size as a share of max_body. Above 100%, more than one body in twenty is too "
        "large. Unlimited routes are left out.",
        {"{{route}}": ROUTES.quantile(0.95, "body_limit_ratio", "route")},
        "percentunit",
        steps=LIMIT_STEPS,
        link=TO_ROUTE,
    ),
]

UPLOADS = [
    graph(
        "Throughput",
        "Body bytes read from clients, counted as they come.",
        {"{{route}}": ROUTES.active_rate("received_bytes_total", by="route")},
        "binBps",
        stacked=True,
        link=TO_ROUTE,
    ),
    graph(
        "Time to receive a body, p95",
        "Mostly the client's link. In stream mode, also how fast the app reads.",
        {"{{route}}": ROUTES.quantile(0.95, "receive_seconds", "route")},
        "s",
        link=TO_ROUTE,
    ),
    graph(
        "Uploads in flight",
        "Bodies being received at each scrape.",
        {"{{route}}": ROUTES.now("uploads_in_flight", by="route")},
        "short",
        stacked=True,
        link=TO_ROUTE,
    ),
]

RESUMABLE_AND_DOWNLOADS = [
    [
        graph(
            "Resumable uploads",
            "Events a minute. Expired ones were abandoned. A deferred one is whole and kept, but "
            "the app did not take it.",
            {"{{event}}": ROUTES.per_minute("resumable_events_total", by="event")},
            "cpm",
            colors={
                "created": "blue",
                "completed": "green",
                "refused": "orange",
                "terminated": "purple",
                "expired": "yellow",
                "deferred": "red",
            },
        ),
        graph(
            "Unfinished uploads",
            "Resumable uploads that the app has not taken yet, running or paused.",
            {"{{route}}": ROUTES.now("resumable_uploads", by="route")},
            "short",
            stacked=True,
            link=TO_ROUTE,
        ),
        graph(
            "Held for unfinished uploads",
            "Their bytes in the spool, until they finish or resume_for runs out.",
            {"{{route}}": ROUTES.now("resumable_bytes", by="route")},
            "bytes",
            stacked=True,
            link=TO_ROUTE,
        ),
    ],
    [
        graph(
            "Downloads",
            "Requests a minute for [[files]], by the app's X-Accel-Redirect or a signed link.",
            {"{{kind}}": GATEWAYS.per_minute("downloads_total", by="kind")},
            "cpm",
            stacked=True,
        ),
        graph(
            "Download throughput",
            "File bytes sent to clients, counted as they go.",
            {"{{instance}}": GATEWAYS.active_rate("download_bytes_total", by="instance")},
            "binBps",
            stacked=True,
        ),
    ],
]

SPOOL = [
    shared.handoffs(ROUTES),
    shared.app_copies(ROUTES),
    graph(
        "Spool use",
        "Bytes held, and [spool] max_size where it is set. It falls to zero when work is done.",
        {
            "{{instance}}": GATEWAYS.series("spool_bytes"),
            "{{instance}} quota": finite(GATEWAYS.series("spool_limit_bytes")),
        },
        "bytes",
        colors={".* quota": "red"},
    ),
    graph(
        "Free space on the spool's disk",
        "Below [spool] min_free, uploads get a 507.",
        {
            "{{instance}}": GATEWAYS.series("spool_free_bytes"),
            "{{instance}} min_free": GATEWAYS.series("spool_min_free_bytes"),
        },
        "bytes",
        colors={".* min_free": "red"},
    ),
]

NO_STORE = "No calls to an object store"
OBJECT_STORE = [
    graph(
        "Store errors",
        "Calls a minute that failed after their retries. A failed put, create, part or complete "
        "is a refused upload. A failed delete or abort leaves bytes in the bucket.",
        {"{{operation}}": GATEWAYS.per_minute("store_errors_total", by="operation")},
        "cpm",
        stacked=True,
    ),
    graph(
        "Store latency, p95",
        "Time of one call, retries included. That of a put or a part includes sending its bytes.",
        {"{{operation}}": GATEWAYS.quantile(0.95, "store_seconds", "operation")},
        "s",
        empty=NO_STORE,
    ),
    graph(
        "Store throughput",
        "Bytes that the store has taken, counted a part at a time.",
        {"{{instance}}": GATEWAYS.active_rate("store_sent_bytes_total", by="instance")},
        "binBps",
        stacked=True,
        empty=NO_STORE,
    ),
]

NO_SCANS = "No virus scans"
SCANS = [
    graph(
        "Scans",
        "Uploads a minute, by what clamd said. Only clean ones pass, unless enforce = false.",
        {"{{result}}": ROUTES.per_minute("scans_total", by="result")},
        "cpm",
        stacked=True,
        colors={
            "clean": "green",
            "infected": "red",
            "not_scanned": "orange",
            "unavailable": "purple",
        },
        empty=NO_SCANS,
    ),
    graph(
        "Scan time, p95",
        "From the end of an upload to its verdict, with the wait for a turn.",
        {"{{route}}": ROUTES.quantile(0.95, "scan_seconds", "route")},
        "s",
        link=TO_ROUTE,
        empty=NO_SCANS,
    ),
    graph(
        "Scans in flight",
        "Above [scanner] max_scans, a gateway's uploads wait for a turn.",
        {"{{instance}}": ROUTES.now("scans_in_flight", by="instance")},
        "short",
        empty=NO_SCANS,
    ),
]

SHARED_COUNTS = [
    graph(
        "Valkey in use",
        "1 while a gateway shares its counts. At 0 it allows each whole limit by itself.",
        {"{{instance}}": GATEWAYS.series("valkey_up")},
        "short",
        empty="No gateway uses Valkey",
    ),
    graph(
        "Counted without Valkey",
        "Requests a minute that a gateway counted for itself, because Valkey was down or slow.",
        {"{{instance}}": f"60 * {GATEWAYS.rate('valkey_fallbacks_total', by='instance')}"},
        "cpm",
    ),
]

APP = [
    shared.statuses(ROUTES),
    graph(
        "App time, p95",
        "From the end of a request to the app's response head, so without the upload.",
        {"{{route}}": ROUTES.quantile(0.95, "app_seconds", "route")},
        "s",
        link=TO_ROUTE,
    ),
    graph(
        "Upstream health",
        "The share of gateways that could connect to each address.",
        {"{{upstream}}": f"avg by (upstream) ({GATEWAYS.series('upstream_up')})"},
        "percentunit",
    ),
    graph(
        "Waiting for the app",
        shared.WAITING,
        {"{{route}}": ROUTES.now("waiting_requests", by="route")},
        "short",
        stacked=True,
        link=TO_ROUTE,
    ),
]

OPEN = GATEWAYS.series("connections")
CONNECTIONS = [
    graph(
        "Connections",
        "Open connections of clients.",
        {"{{instance}}": OPEN},
        "short",
        stacked=True,
    ),
    graph(
        "Connections against the limit",
        "As a share of max_connections. At 100%, further clients wait to be accepted.",
        {"{{instance}}": f"{OPEN} / {GATEWAYS.series('connections_limit')}"},
        "percentunit",
        steps={0.9: "red"},
    ),
    graph(
        "Failed accepts",
        "Failures a minute to accept a connection, as when no file descriptor is left.",
        {"{{instance}}": f"60 * {GATEWAYS.rate('accept_errors_total', by='instance')}"},
        "cpm",
    ),
    graph(
        "Read buffers in use",
        "The pool has 4 MiB for each core, up to 64 MiB. It stays full when the disk, the store "
        "or the app takes bytes more slowly than clients send them.",
        {"{{instance}}": GATEWAYS.series("buffer_bytes")},
        "bytes",
    ),
]

PROCESS = [
    graph(
        "CPU",
        "100% is one core. Linux only.",
        {"{{instance}}": GATEWAYS.process(f"rate(process_cpu_seconds_total[{STEP}])")},
        "percentunit",
    ),
    graph(
        "Memory",
        "Resident size. It follows the number of connections, not body sizes. Linux only.",
        {"{{instance}}": GATEWAYS.process("process_resident_memory_bytes")},
        "bytes",
    ),
    graph(
        "File descriptors in use",
        "As a share of the process's limit. Linux only.",
        {"{{instance}}": GATEWAYS.process("process_open_fds / process_max_fds")},
        "percentunit",
        steps={0.8: "red"},
    ),
    graph(
        "Reloads and lost log lines",
        "Events a minute. Lines are lost when stderr is read too slowly.",
        {
            "reload {{result}}": f"60 * {GATEWAYS.rate('reloads_total', by='result')}",
            "lost log lines": f"60 * {GATEWAYS.rate('log_lines_dropped_total')}",
        },
        "cpm",
        colors={"reload success": "green", "reload failure": "red", "lost log lines": "orange"},
    ),
]

OVERVIEW = dashboard(
    OVERVIEW_UID,
    "Spoolgate / Overview",
    "Refusals, limits, uploads, the spool and the app, across routes.",
    ("At a glance", [HEADLINE, [ROUTE_TABLE]]),
    ("Refusals and limits", [shared.refusals(ROUTES), LIMITS]),
    ("Uploads", [UPLOADS]),
    ("Resumable uploads and downloads", RESUMABLE_AND_DOWNLOADS),
    ("Spool", [SPOOL]),
    ("Object store", [OBJECT_STORE]),
    ("Virus scan", [SCANS]),
    ("Shared counts", [SHARED_COUNTS]),
    ("App", [APP]),
    ("Gateway process", [CONNECTIONS, PROCESS]),
    many_routes=True,
)
