//! The keys of a route. Their doc comments are the text of the JSON Schema and of the manual.

use std::time::Duration;

use super::read::{List, Off, table};
use super::units::show_duration;
use super::values::{
    AppPath, BodyKind, Checksum, Count, Extension, Handoff, MediaRange, Mode, ResumeIn, Speed,
    Store, Timeout, Wait,
};
use super::{Address, ByteSize, Limit, Rate};

const MINUTE: Duration = Duration::from_secs(60);

/// Declares each key once: its field in [`Policy`], its default, its reader, its schema and its line
/// in `explain`. `read` and `show` are for a key that is written as another type than it is used as.
macro_rules! keys {
    ($(
        $(#[$doc:meta])*
        $key:ident: $type:ty = $default:expr $(, read $written:ty: $read:expr, show $show:expr)?;
    )*) => {
        table! {
            PolicyTable("[defaults]") { $($(#[$doc])* $key: keys!(@first $($written,)? $type),)* }
        }

        /// A route's effective settings.
        #[derive(Debug, Clone)]
        pub(crate) struct Policy {
            $($(#[$doc])* pub(crate) $key: $type,)*
            /// The mode is spool, or a key about the files or fields of a form is set.
            pub(crate) parses_forms: bool,
            /// `max_field` or `max_fields` is set, and not just built in.
            pub(crate) limits_fields: bool,
            /// `max_files` is set to a number, and not just built in.
            pub(crate) limits_files: bool,
        }

        impl Default for Policy {
            fn default() -> Self {
                let (parses_forms, limits_fields, limits_files) = (false, false, false);
                Self { $($key: $default,)* parses_forms, limits_fields, limits_files }
            }
        }

        impl Policy {
            /// Takes each key that `table` sets.
            pub(super) fn overlay(&mut self, table: &PolicyTable) {$(
                if let Some(value) = table.$key.get() {
                    self.$key = apply(value, keys!(@or $($read,)? Clone::clone));
                }
            )*}

            pub(super) fn shown(&self) -> Vec<(&'static str, String)> {
                vec![$((stringify!($key), apply(&self.$key, keys!(@or $($show,)? text))),)*]
            }
        }
    };
    (@first $type:ty $(, $_:ty)?) => { $type };
    (@or $value:expr $(, $_:expr)?) => { $value };
}

keys! {
    /// Where the app listens. Default: the top-level upstream.
    upstream: Vec<Address> = Vec::new(),
        read List<Address>: |it| it.map(Address::clone), show |it| joined(it);
    /// A path of the app to GET every 2 s. Default: the top-level one, for its upstream.
    health_check: Option<String> = None,
        read Off<AppPath>: |it| it.0.as_ref().map(|path| path.0.clone()), show or_off;
    /// How long a request waits for an app that refuses connections. Default: "30s" for a body
    /// that the gateway has received whole, and off for other requests.
    wait_for_app: Option<Duration> = None,
        read Off<Wait>: |it| Some(it.0.as_ref().map_or(Duration::ZERO, |wait| wait.0)),
        show |it| or_off(&it.filter(|wait| !wait.is_zero()).map(show_duration));
    /// The most body bytes; exactly this many pass. Default: "1MiB".
    max_body: Limit = Limit::bytes(1 << 20);
    /// Whether a body of undeclared length gets a 411. Default: false.
    require_length: bool = false;
    /// What the endpoint reads. "form" refuses all but forms, "raw" judges the whole body as one
    /// file, and "any" (the default) goes by the request's Content-Type.
    body: BodyKind = BodyKind::Any;
    /// "stream" (the default) passes a body on as it comes, "buffer" receives all of it
    /// first, and "spool" stores it and hands the app a reference.
    mode: Mode = Mode::Stream;
    /// "auto" (the default) sends a reference only to an app that can take it; "manifest"
    /// always does.
    handoff: Handoff = Handoff::Auto;
    /// Smaller bodies stay in memory and go on as they are. Default: "256KiB".
    spool_threshold: ByteSize = ByteSize(256 << 10);
    /// Where spooled files go. Default: "disk".
    store: Store = Store::Disk;
    /// "sha256" hashes each stored file and verifies Content-Digest. Default: off.
    checksum: bool = false,
        read Off<Checksum>: |it| it.0.is_some(), show |it| or_off(&it.then_some("sha256"));
    /// The size of one file. Default: "unlimited".
    max_file: Limit = Limit::UNLIMITED;
    /// The number of files in a form. Default: 1000.
    max_files: u64 = 1000, read Count: |it| it.0, show count;
    /// The size of one text field. Default: "1MiB".
    max_field: Limit = Limit::bytes(1 << 20);
    /// The number of text fields in a form. Default: 1000.
    max_fields: u64 = 1000, read Count: |it| it.0, show count;
    /// File types, judged by content, such as "image/*" or "application/pdf". Default: any.
    allow_types: Option<Vec<String>> = None,
        read Off<List<MediaRange>>: |it| it.0.as_ref().map(|list| list.map(|item| item.0.clone())),
        show list;
    /// File name extensions in any case, such as ".png". Default: any.
    allow_extensions: Option<Vec<String>> = None,
        read Off<List<Extension>>: |it| it.0.as_ref().map(|list| list.map(|item| item.0.clone())),
        show list;
    /// The most pixels in a picture, as width times height in its header. Default: off.
    max_pixels: Option<u64> = None,
        read Off<Count>: |it| it.0.as_ref().map(|count| count.0).filter(|&count| count < u64::MAX),
        show or_off;
    /// The most bytes that a gzip, deflate, br or zstd body may expand to. Default: off.
    max_decoded: Option<Limit> = None, read Off<Limit>: |it| it.0, show or_off;
    /// The address of a ClamAV clamd that judges each upload before the app sees it. Needs
    /// mode = "buffer" or "spool". Default: off.
    scan: Option<Address> = None, read Off<Address>: |it| it.0.clone(), show or_off;
    /// The longest silence in a body. Default: "60s".
    body_timeout: Duration = MINUTE, read Timeout: |it| it.0, show duration;
    /// The fewest bytes a second, after body_timeout of grace. Default: "500B".
    min_rate: ByteSize = ByteSize(500),
        read Off<Speed>: |it| it.0.as_ref().map_or(ByteSize(0), |speed| speed.0),
        show |it| or_off(&(it.0 > 0).then(|| format!("{it}/s")));
    /// The wait for the app's response head, from the end of the request. Default: "60s".
    response_timeout: Duration = MINUTE, read Timeout: |it| it.0, show duration;
    /// Whether to take a response as fast as the app gives it, for a slow client. Default: false.
    buffer_response: bool = false;
    /// Requests from one client, such as "10/min". Default: off.
    rate: Option<Rate> = None, read Off<Rate>: |it| it.0, show or_off;
    /// Bodies in flight on this route. Default: off.
    max_uploads: Option<u32> = None, read Off<Count>: concurrency, show or_off;
    /// Bodies in flight from one client. Default: off.
    max_uploads_per_client: Option<u32> = None, read Off<Count>: concurrency, show or_off;
    /// An app path to ask before any body is read. Default: off.
    authorize: Option<String> = None,
        read Off<AppPath>: |it| it.0.as_ref().map(|path| path.0.clone()), show or_off;
    /// false counts and logs what the limits would refuse, and lets it pass. Default: true.
    enforce: bool = true;
    /// Whether to accept tus uploads too. Implies mode = "spool". Default: false.
    resumable: bool = false;
    /// Where unfinished uploads are kept. "store" lets any gateway go on with one. Default: "disk".
    resume_in: ResumeIn = ResumeIn::Disk;
    /// How long an unfinished resumable upload is kept. Default: "24h".
    resume_for: Duration = 24 * 60 * MINUTE, read Timeout: |it| it.0, show duration;
}

impl Policy {
    /// By default only a body that has arrived waits, since its client has the most to lose.
    pub(crate) fn wait_for_app(&self, has_whole_body: bool) -> Duration {
        let default = Duration::from_secs(if has_whole_body { 30 } else { 0 });
        self.wait_for_app.unwrap_or(default)
    }

    /// Whether a rule looks at a file's name or into it.
    pub(crate) fn judges_content(&self) -> bool {
        self.allow_types.is_some() || self.allow_extensions.is_some() || self.max_pixels.is_some()
    }

    pub(crate) fn has_file_rule(&self) -> bool {
        self.judges_content() || self.scan.is_some() || self.bounds_files()
    }

    /// Whether a rule bounds the size or the number of files.
    pub(crate) fn bounds_files(&self) -> bool {
        self.max_file != Limit::UNLIMITED || self.limits_files
    }
}

/// Lets the compiler infer the argument of a closure in [`keys`].
fn apply<T, U>(value: &T, convert: impl Fn(&T) -> U) -> U {
    convert(value)
}

/// A count past `u32` is as good as no limit.
fn concurrency(count: &Off<Count>) -> Option<u32> {
    u32::try_from(count.0.as_ref()?.0).ok()
}

fn text(value: &impl ToString) -> String {
    value.to_string()
}

fn or_off(value: &Option<impl ToString>) -> String {
    value.as_ref().map_or_else(|| "off".to_owned(), text)
}

fn duration(value: &Duration) -> String {
    show_duration(*value)
}

fn count(value: &u64) -> String {
    match *value {
        u64::MAX => "unlimited".to_owned(),
        count => count.to_string(),
    }
}

fn list(items: &Option<Vec<String>>) -> String {
    match items.as_deref() {
        None => "any".to_owned(),
        Some([]) => "none".to_owned(),
        Some(items) => joined(items),
    }
}

fn joined(items: &[impl ToString]) -> String {
    items.iter().map(text).collect::<Vec<_>>().join(", ")
}
