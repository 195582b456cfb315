# From the root of the checkout: docker build -f deploy/Dockerfile -t spoolgate .

FROM rust:1-bookworm AS build
RUN apt-get update && apt-get install -y --no-install-recommends python3-venv
RUN python3 -m venv /venv
WORKDIR /src
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry \
    --mount=type=cache,target=/src/target \
    /venv/bin/pip wheel --no-deps --wheel-dir /wheels . \
    && /venv/bin/pip install /wheels/*.whl

# The example app, for compose.yaml. It has a user of its own, in the gateway's group.
FROM python:3.13-slim-bookworm AS example
RUN --mount=from=build,source=/wheels,target=/wheels \
    pip install --no-cache-dir /wheels/*.whl fastapi python-multipart "uvicorn[standard]"
RUN install -d -o 10001 -g 10001 -m 2770 /data
COPY examples /app/examples
USER 10002:10001
WORKDIR /data
CMD ["uvicorn", "--app-dir", "/app", "--host", "0.0.0.0", "--forwarded-allow-ips", "*", "examples.app:app"]

FROM debian:bookworm-slim AS gateway
# The roots are for S3 and for `init --openapi https://...`.
# The default spool is beside the config, where the gateway cannot write, so it is a link.
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates \
    && rm -rf /var/lib/apt/lists/* \
    && install -d -o 10001 -g 10001 -m 2770 /data \
    && install -d /etc/spoolgate \
    && ln -s /data/spool /etc/spoolgate/spool
COPY --chmod=755 deploy/entrypoint.sh /usr/local/bin/entrypoint
COPY --from=build /venv/bin/spoolgate /usr/local/bin/spoolgate
USER 10001:10001
WORKDIR /data
EXPOSE 8080 9464
ENTRYPOINT ["/usr/local/bin/entrypoint"]
CMD ["run", "-c", "/etc/spoolgate/spoolgate.toml"]
