"""An app that exports its spans by OTLP, through the tracer that TOOL names, and Sentry's."""

import os

import sentry_sdk
from fastapi import FastAPI, UploadFile
from opentelemetry import trace
from opentelemetry.exporter.otlp.proto.http.trace_exporter import OTLPSpanExporter
from opentelemetry.instrumentation.fastapi import FastAPIInstrumentor
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import SimpleSpanProcessor
from sentry_sdk.integrations.fastapi import FastApiIntegration
from sentry_sdk.integrations.starlette import StarletteIntegration

TOOL = os.environ["TOOL"]
sent_to_sentry = []

if TOOL == "sentry":

    class Collector(sentry_sdk.Transport):
        def capture_envelope(self, envelope):
            sent_to_sentry.extend(item.get_bytes().decode() for item in envelope.items)

    sentry_sdk.init(
        dsn="http://key@127.0.0.1/1",
        transport=Collector,
        traces_sample_rate=1,
        auto_enabling_integrations=False,
        integrations=[StarletteIntegration(), FastApiIntegration()],
    )
else:
    provider = TracerProvider()
    provider.add_span_processor(SimpleSpanProcessor(OTLPSpanExporter()))
    trace.set_tracer_provider(provider)

app = FastAPI(telemetry={"tracing": TOOL == "fastapi"})
if TOOL == "instrumentor":
    FastAPIInstrumentor.instrument_app(app)


@app.post("/upload")
def upload(file: UploadFile):
    return {"size": file.size}


@app.get("/authorize")
def authorize():
    return {}


@app.get("/sentry")
def sentry():
    sentry_sdk.flush()
    return sent_to_sentry
