"""Apps behind other middleware. Their tracers send nothing anywhere."""

import os
from pathlib import Path

from fastapi import FastAPI, Request
from fastapi.responses import Response
from starlette.middleware.base import BaseHTTPMiddleware

from spoolgate import SpooledFile, SpoolgateMiddleware

from .basics import pass_through

TOOL = os.environ.get("TOOL")
spans = []
hooked = []


def bytes_read():
    """By this process so far, from files and sockets (Linux only)."""
    return int(Path("/proc/self/io").read_text().split()[1])


if TOOL == "sentry":
    import sentry_sdk
    from sentry_sdk.integrations.fastapi import FastApiIntegration
    from sentry_sdk.integrations.starlette import StarletteIntegration

    class Collector(sentry_sdk.Transport):
        def capture_envelope(self, envelope):
            spans.append(envelope)

    sentry_sdk.init(
        dsn="http://key@127.0.0.1/1",
        transport=Collector,
        traces_sample_rate=1,
        auto_enabling_integrations=False,
        integrations=[StarletteIntegration(middleware_spans=True), FastApiIntegration()],
    )

app = FastAPI()
app.add_middleware(BaseHTTPMiddleware, dispatch=pass_through)

if TOOL in ("opentelemetry", "opentelemetry-asgi", "opentelemetry-hook"):
    from opentelemetry import trace
    from opentelemetry.instrumentation.asgi import OpenTelemetryMiddleware
    from opentelemetry.instrumentation.fastapi import FastAPIInstrumentor
    from opentelemetry.sdk.trace import SpanProcessor, TracerProvider

    class Processor(SpanProcessor):
        def on_start(self, span, parent_context=None):
            spans.append(span)

    def hook(span, scope, message):
        hooked.append(len(message.get("body", b"")))

    provider = TracerProvider()
    provider.add_span_processor(Processor())
    trace.set_tracer_provider(provider)
    if TOOL == "opentelemetry":
        FastAPIInstrumentor.instrument_app(app)
    else:
        request_hook = hook if TOOL == "opentelemetry-hook" else None
        app.add_middleware(OpenTelemetryMiddleware, client_request_hook=request_hook)


@app.post("/upload")
def upload(file: SpooledFile):
    return {"size": file.size, "spooled": file.detected_type is not None, "hooked": sum(hooked)}


@app.get("/counts")
def counts():
    if TOOL == "sentry":
        sentry_sdk.flush()
    return {"read": bytes_read(), "spans": len(spans)}


wrapped = SpoolgateMiddleware(app)


async def check_token(request: Request, call_next):
    if request.method == "POST":
        await request.body()
        async with request.form() as form:
            if "token" not in form:
                return Response(status_code=403)
    return await call_next(request)


misordered = BaseHTTPMiddleware(wrapped, check_token)
