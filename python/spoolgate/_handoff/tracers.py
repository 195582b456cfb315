"""Corrects a span that began outside the middleware, and so describes the manifest."""

import sys

from .._asgi import Headers


def describe_real_body(headers: Headers, size: int) -> None:
    """`headers` are the client's, in place of the manifest's."""
    trace = sys.modules.get("opentelemetry.trace")
    span = trace.get_current_span() if trace else None
    if span is None or not span.is_recording():
        return
    span.set_attribute("http.request.body.size", size)
    recorded = getattr(span, "attributes", None) or {}
    for name, value in headers:
        # Instrumentations differ in how they spell a header.
        for spelling in (name.decode(), name.decode().replace("-", "_")):
            if (key := f"http.request.header.{spelling}") in recorded:
                span.set_attribute(key, [value.decode("latin-1")])
