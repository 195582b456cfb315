//! Warnings: settings that are valid but unlikely to do what their author meant.

mod bucket;
mod types;

use super::diagnostics::Diagnostics;
use super::file::{File, RouteTable};
use super::policy::PolicyTable;
use super::read::{Key, Off, Table};
use super::source::Source;
use super::values::Count;
use super::{BodyKind, Config, Handoff, Limit, Mode, Overrides, Policy, Route};
use crate::config::route::Rule;

const ZERO: Limit = Limit::bytes(0);
const NO_BODY: &str = "allows no body at all (in nginx, 0 means no limit)";

pub(super) fn top_level(
    file: &File,
    flags: &Overrides,
    config: &Config,
    diagnostics: &mut Diagnostics<'_>,
) {
    if flags.max_body == Some(ZERO) {
        let text = format!("--max-body 0 {NO_BODY}; to lift the limit, write \"unlimited\"");
        diagnostics.warn(None, text);
    }
    if let Some((&ZERO, span)) = file.spool.get().and_then(|t| t.max_size.spanned()) {
        diagnostics.warn(span, zero("max_size", "leaves no room for any upload"));
    }
    if let Some((mode, span)) = file.spool.get().and_then(|t| t.file_mode.spanned())
        && mode.0 & 0o044 == 0
    {
        let text =
            "with this `file_mode`, an app that runs as another user cannot read its uploads";
        diagnostics.warn(span, text);
    }
    if let Some((table, settings)) = file.spool.get().zip(config.spool.bucket.as_ref()) {
        bucket::check(table, settings, diagnostics);
    }
    if let Some((table, url)) = file.fleet.get().zip(config.valkey.as_ref()) {
        url.lint(table.valkey.span(), &config.routes, diagnostics);
    }
    if let Some((table, tls)) = file.tls.get().zip(config.tls.as_ref()) {
        let others = table.certificate.items().map(|(it, _)| (&it.cert, &it.key));
        let keys = [(&table.cert, &table.key)].into_iter().chain(others);
        for ((cert, key), pair) in keys.zip(&tls.certificates) {
            for (key, path) in [(cert, &pair.cert), (key, &pair.key)] {
                if matches!(path.try_exists(), Ok(false)) {
                    diagnostics.warn(key.span(), format!("{} does not exist", path.display()));
                }
            }
        }
        if tls.redirect && config.listen.is_empty() {
            let text = "`redirect` has no effect: nothing listens for plain HTTP";
            diagnostics.warn(table.redirect.span(), text);
        }
    }
    for ((table, _), files) in file.files.items().zip(&config.files) {
        if config.spool.dir.starts_with(&files.dir) {
            let text = "this folder contains the spool, so a download could name an upload in \
                        progress or the signing secret";
            diagnostics.warn(table.dir.span(), text);
        }
    }
}

/// `routes` has one entry for each of `tables`, and then the fallback.
pub(super) fn policies(
    tables: &[&RouteTable],
    defaults: &PolicyTable,
    routes: &[Route],
    diagnostics: &mut Diagnostics<'_>,
) {
    zeros(defaults, diagnostics);
    for table in tables {
        zeros(&table.policy, diagnostics);
    }
    for key in CONDITIONAL {
        let mut heirs: Vec<&Route> = routes.last().into_iter().collect();
        for (table, route) in tables.iter().zip(routes) {
            match (table.span_of(key), idle(key, &route.policy)) {
                (Some(span), Some(why)) => {
                    diagnostics.warn(span, format!("`{key}` has no effect: {why}"));
                }
                (Some(_), None) => {}
                (None, _) => heirs.push(route),
            }
        }
        let reasons: Option<Vec<_>> = heirs.iter().map(|r| idle(key, &r.policy)).collect();
        if let Some(span) = defaults.span_of(key)
            && let Some([why, ..]) = reasons.as_deref()
        {
            diagnostics.warn(span, format!("`{key}` has no effect on any route: {why}"));
        }
    }
}

/// The keys that [`idle`] knows.
const CONDITIONAL: [&str; 7] = [
    "handoff",
    "store",
    "spool_threshold",
    "resume_for",
    "max_file",
    "max_field",
    "max_fields",
];

/// Why `key` does nothing under this policy, if that is so.
fn idle(key: &str, policy: &Policy) -> Option<String> {
    let Policy {
        mode,
        max_file,
        max_body,
        ..
    } = *policy;
    Some(match (key, mode) {
        ("handoff" | "store", Mode::Stream | Mode::Buffer) => {
            format!("it needs mode = \"spool\", and the mode is \"{mode}\"")
        }
        ("spool_threshold", Mode::Stream) => {
            "it needs mode = \"spool\" or \"buffer\", and the mode is \"stream\"".to_owned()
        }
        ("spool_threshold", Mode::Spool) if policy.handoff == Handoff::Manifest => {
            "with handoff = \"manifest\" every body is spooled".to_owned()
        }
        ("max_field" | "max_fields", _) if policy.body == BodyKind::Raw => {
            "with body = \"raw\" there are no fields".to_owned()
        }
        ("resume_for", _) if !policy.resumable => "it needs resumable = true".to_owned(),
        ("max_file", _) if max_file > max_body && max_file != Limit::UNLIMITED => {
            format!("{max_file} is above `max_body` ({max_body}), which limits the whole request")
        }
        _ => return None,
    })
}

fn zero(key: &str, effect: &str) -> String {
    format!("`{key} = 0` {effect}; to lift the limit, write \"unlimited\"")
}

fn zeros(table: &PolicyTable, diagnostics: &mut Diagnostics<'_>) {
    let size = |key: &Key<Limit>| key.get() == Some(&ZERO);
    let count = |key: &Key<Count>| matches!(key.get(), Some(Count(0)));
    let slots = |key: &Key<Off<Count>>| matches!(key.get(), Some(Off(Some(Count(0)))));
    let decoded = matches!(table.max_decoded.get(), Some(Off(Some(ZERO))));
    let per_client = slots(&table.max_uploads_per_client);
    for (key, is_zero, effect) in [
        ("max_body", size(&table.max_body), NO_BODY),
        ("max_file", size(&table.max_file), "allows only empty files"),
        (
            "max_field",
            size(&table.max_field),
            "allows only empty fields",
        ),
        ("max_files", count(&table.max_files), "allows no files"),
        ("max_fields", count(&table.max_fields), "allows no fields"),
        ("max_pixels", slots(&table.max_pixels), "allows no pictures"),
        ("max_decoded", decoded, "allows no compressed content"),
        (
            "max_uploads",
            slots(&table.max_uploads),
            "allows no uploads",
        ),
        ("max_uploads_per_client", per_client, "allows no uploads"),
    ] {
        if is_zero {
            diagnostics.warn(table.span_of(key), zero(key, effect));
        }
    }

    let no_types = matches!(table.allow_types.get(), Some(Off(Some(l))) if l.is_empty());
    let no_names = matches!(table.allow_extensions.get(), Some(Off(Some(l))) if l.is_empty());
    for (key, is_empty) in [("allow_types", no_types), ("allow_extensions", no_names)] {
        if is_empty {
            let text = format!("`{key} = []` allows no file; to allow any, write false");
            diagnostics.warn(table.span_of(key), text);
        }
    }
}

/// Finds routes that will not match what they seem to. The three slices run in step.
pub(super) fn rules(
    tables: &[&RouteTable],
    rules: &[Rule],
    routes: &[Route],
    source: &Source,
    diagnostics: &mut Diagnostics<'_>,
) {
    const METHODS: &str = "GET HEAD POST PUT PATCH DELETE OPTIONS TRACE QUERY \
                           PROPFIND PROPPATCH MKCOL COPY MOVE LOCK UNLOCK REPORT SEARCH";
    let all = || tables.iter().zip(rules).zip(routes);
    for (index, ((table, rule), route)) in all().enumerate() {
        let shadow = all().take(index).find(|((_, other), _)| other.covers(rule));
        if let Some(((earlier_table, _), earlier)) = shadow {
            let line = source.locate(&earlier_table.path.span().unwrap_or_default());
            let text = format!(
                "route {:?} never matches: it is shadowed by {:?} on line {}; put the narrower \
                 route first",
                route.name, earlier.name, line.line
            );
            diagnostics.warn(table.path.span(), text);
        }
        if let Some(text) = rule.pattern.as_str().split('/').find_map(foreign_syntax) {
            diagnostics.warn(table.path.span(), text);
        }
        for (verb, span) in table.methods.items() {
            if !METHODS.split(' ').any(|known| verb.0 == known) {
                diagnostics.warn(span, format!("{} is not a common HTTP method", verb.0));
            }
        }
    }
}

/// Spots the pattern syntax of other routers, which here is plain text.
fn foreign_syntax(segment: &str) -> Option<String> {
    let advice = if segment.contains('*') {
        "for any rest of the path, write {rest:path}"
    } else if segment.starts_with([':', '<']) {
        "write a parameter like {id}"
    } else if segment.contains('%') {
        "paths are matched after percent-decoding, so write the character itself"
    } else {
        return None;
    };
    Some(format!("{segment:?} is matched as plain text; {advice}"))
}
