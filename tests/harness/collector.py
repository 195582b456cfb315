"""Takes OTLP over HTTP, and reads it with OpenTelemetry's own message classes."""

from types import SimpleNamespace

from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest
from opentelemetry.proto.trace.v1.trace_pb2 import Span, Status

from .wait import wait_until

# A batch otherwise waits for five seconds.
PROMPT = {"OTEL_BSP_SCHEDULE_DELAY": "20"}


class Collector:
    def __init__(self, servers, address=None):
        self.spans = []
        self.upstream = servers.upstream(self._take, address=address)
        self.url = f"http://{self.upstream.address}"

    def trace(self, trace_id, *names):
        """The spans of one trace by their names, once it has all of `names`."""

        def spans():
            found = {span.name: span for span in self.spans if span.trace == trace_id}
            return found if found.keys() >= set(names) else None

        return wait_until(spans, f"the spans {names}")

    def _take(self, peer, request):
        for batch in ExportTraceServiceRequest.FromString(peer.receive(request)).resource_spans:
            service = _attributes(batch.resource).get("service.name")
            self.spans += [_span(it, service) for scope in batch.scope_spans for it in scope.spans]
        peer.respond(200, {"Content-Type": "application/x-protobuf"})


def _span(span, service):
    return SimpleNamespace(
        service=service,
        name=span.name,
        trace=span.trace_id.hex(),
        id=span.span_id.hex(),
        parent=span.parent_span_id.hex(),
        is_server=span.kind == Span.SPAN_KIND_SERVER,
        has_failed=span.status.code == Status.STATUS_CODE_ERROR,
        start=span.start_time_unix_nano,
        end=span.end_time_unix_nano,
        attributes=_attributes(span),
    )


def _attributes(message):
    return {pair.key: _plain(pair.value) for pair in message.attributes}


def _plain(value):
    if value.HasField("array_value"):
        return [_plain(item) for item in value.array_value.values]
    return getattr(value, value.WhichOneof("value"))
