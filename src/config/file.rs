//! The tables and keys of the TOML file. The doc comments here are the text of the JSON Schema.

use super::address::Proxy;
use super::fleet::ValkeyUrl;
use super::policy::PolicyTable;
use super::read::{List, Off, Place, TOP_LEVEL, Table, table};
use super::values::{
    AppPath, CorsOrigin, Count, Endpoint, FsPath, LogFormat, Name, Threads, Timeout, Verb, Wait,
};
use super::{Address, ByteSize, FileMode, Limit};
use crate::config::route::{HostPattern, Pattern, RootPath};

table! {
    /// The configuration of Spoolgate, an upload gateway for Python web apps.
    #[schemars(title = "spoolgate.toml")]
    File(TOP_LEVEL) {
        /// Where to accept plain HTTP. Default: "127.0.0.1:8080".
        listen: List<Address>,
        /// Where the app listens. Requests are shared among a list.
        upstream: List<Address>,
        /// A path of that app to GET every 2 s; a server that fails is tried last. Default: off.
        health_check: Off<AppPath>,
        /// Where to serve /metrics, /healthz and /readyz. Default: off.
        admin: Off<Address>,
        /// Worker threads. Default: one for each core.
        threads: Threads,
        /// Networks whose X-Forwarded-* headers are believed; "unix" for peers on a Unix listener.
        trusted_proxies: List<Proxy>,
        /// Whether each connection from trusted_proxies begins with a PROXY header. Default: false.
        proxy_protocol: bool,
        /// Origins, or "*", that may read the gateway's own responses.
        cors_origins: List<CorsOrigin>,
        /// The app's root path or script name, such as "/api". Routes match with and without it.
        /// Default: off.
        root_path: Off<RootPath>,
        /// Path of the app's OpenAPI document, to annotate with the limits. Default: off.
        openapi: Off<AppPath>,
        /// The most client connections at once. Default: what the limit on open files allows.
        max_connections: Count,
        /// How long the listeners stay open after SIGTERM, while /readyz fails. Default: "0s".
        drain_delay: Wait,
        /// How long running requests get after SIGTERM. Default: "30s".
        shutdown_timeout: Wait,
        /// How long a client gets to send a request head. Default: "30s".
        head_timeout: Timeout,
        /// HTTPS, with HTTP/2 by ALPN.
        tls: TlsTable,
        /// Logging. The level comes from RUST_LOG.
        log: LogTable,
        /// Spans for OpenTelemetry. The usual OTEL_* variables apply too.
        tracing: TracingTable,
        /// Where bodies are stored.
        spool: SpoolTable,
        /// What several gateways share.
        fleet: FleetTable,
        /// How the virus scanners of routes with `scan` are used.
        scanner: ScannerTable,
        /// Folders that the app may serve downloads from.
        files: List<FilesTable>,
        /// Settings that every route inherits, and the policy where no route matches.
        defaults: PolicyTable,
        /// Routes. The first that matches a request decides.
        route: List<RouteTable>,
    }
}

table! {
    #[schemars(extend("required" = ["listen", "cert", "key"]))]
    TlsTable("[tls]") {
        /// Where to accept HTTPS.
        listen: List<Address>,
        /// The certificate chain, in PEM.
        cert: FsPath,
        /// The private key, in PEM.
        key: FsPath,
        /// Whether plain HTTP is answered with a 308 to HTTPS. Default: false.
        redirect: bool,
        /// More certificates, each for the names that it has.
        certificate: List<CertificateTable>,
    }
}

table! {
    #[schemars(extend("required" = ["cert", "key"]))]
    CertificateTable("[[tls.certificate]]") {
        /// The certificate chain, in PEM.
        cert: FsPath,
        /// The private key, in PEM.
        key: FsPath,
    }
}

table! {
    LogTable("[log]") {
        /// Default: "text".
        format: LogFormat,
        /// Whether to log a line for each request. Default: true.
        access: bool,
    }
}

table! {
    TracingTable("[tracing]") {
        /// The URL of a collector that takes OTLP over HTTP. Default: OTEL_EXPORTER_OTLP_ENDPOINT.
        endpoint: Off<Endpoint>,
        /// The gateway's name in traces. Default: OTEL_SERVICE_NAME, or else "spoolgate".
        service_name: Name,
    }
}

table! {
    FleetTable("[fleet]") {
        /// The URL of a Valkey or Redis server, for rate and upload counts that hold across gateways.
        valkey: Off<ValkeyUrl>,
    }
}

table! {
    ScannerTable("[scanner]") {
        /// The most uploads that one clamd gets at once. Others wait for a turn. Default: 8.
        max_scans: Count,
        /// The longest wait for a turn, and for each step of clamd. Default: "60s".
        timeout: Timeout,
    }
}

table! {
    SpoolTable("[spool]") {
        /// The folder, relative to this file. Default: "spool".
        dir: FsPath,
        /// The most that the spool may hold. Default: "unlimited".
        max_size: Limit,
        /// Disk space to leave free. Default: "256MiB".
        min_free: ByteSize,
        /// The mode of spooled files, and so of the files that the app keeps. Default: "0660".
        file_mode: FileMode,
        /// The object store of routes with store = "s3". Credentials come the usual AWS ways.
        s3: S3Table,
        /// The container of routes with store = "azure". Credentials come from AZURE_* variables.
        azure: AzureTable,
    }
}

table! {
    #[schemars(extend("required" = ["bucket"]))]
    S3Table("[spool.s3]") {
        /// The bucket's name.
        bucket: Name,
        /// What object keys start with. Default: nothing.
        prefix: String,
        /// The URL of a store other than AWS.
        endpoint: Endpoint,
        /// The bucket's region.
        region: Name,
        /// Whether all parts of a file but the last must have one size. Default: only for R2.
        equal_parts: bool,
        /// How long objects are kept. Default: "1h".
        retain: Timeout,
        /// How long a call that fails is tried again. Default: "30s".
        retry_for: Wait,
    }
}

table! {
    #[schemars(extend("required" = ["account", "container"]))]
    AzureTable("[spool.azure]") {
        /// The storage account's name.
        account: Name,
        /// The container's name.
        container: Name,
        /// What blob names start with. Default: nothing.
        prefix: String,
        /// The account's URL. Default: "https://<account>.blob.core.windows.net".
        endpoint: Endpoint,
        /// How long blobs are kept. Default: "1h".
        retain: Timeout,
        /// How long a call that fails is tried again. Default: "30s".
        retry_for: Wait,
    }
}

table! {
    #[schemars(extend("required" = ["prefix", "dir"]))]
    FilesTable("[[files]]") {
        /// The start of the X-Accel-Redirect values that name this folder, such as "/media/".
        prefix: AppPath,
        /// The folder, relative to this file.
        dir: FsPath,
        /// Whether anyone may read it, with no signature and with its real types. Default: false.
        public: bool,
    }
}

table! {
    #[schemars(extend("required" = ["path"]))]
    RouteTable("[[route]]") {
        /// The metric label. Default: the path pattern.
        name: Name,
        /// A Starlette path pattern, such as "/users/{id:int}/avatar" or "/files/{rest:path}".
        path: Pattern,
        /// The methods that match; GET includes HEAD. Default: any.
        methods: List<Verb>,
        /// The host that matches, such as "api.example.com" or "*.example.com". Default: any.
        host: HostPattern,
        ..policy: PolicyTable
    }
}

/// Every table with its keys, to say where a stray key belongs.
pub(super) fn places() -> [Place; 12] {
    fn place<T: Table>() -> Place {
        (T::PLACE, T::keys())
    }
    [
        place::<File>(),
        place::<PolicyTable>(),
        place::<RouteTable>(),
        place::<TlsTable>(),
        place::<LogTable>(),
        place::<SpoolTable>(),
        place::<S3Table>(),
        place::<FilesTable>(),
        place::<FleetTable>(),
        place::<TracingTable>(),
        place::<CertificateTable>(),
        place::<ScannerTable>(),
    ]
}
