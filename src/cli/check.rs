//! What `spoolgate check` prints for a valid configuration.

use super::table;
use crate::config::{Config, Route};

const HEADINGS: [&str; 6] = ["NAME", "METHODS", "HOST", "PATH", "MODE", "MAX_BODY"];
const HOST_COLUMN: usize = 2;

/// The warnings, then the routes in the order in which they are tried.
pub(crate) fn report(config: &Config) -> String {
    let warnings = config.warnings.iter();
    let mut text: String = warnings.map(|w| format!("warning: {w}\n")).collect();
    if !text.is_empty() {
        text.push('\n');
    }

    let mut rows = vec![HEADINGS.map(str::to_owned).to_vec()];
    let hide = |row: Vec<String>| row.iter().map(|cell| config.secrets.hide(cell)).collect();
    rows.extend(config.routes.iter().map(row).map(hide));
    if config.routes.iter().all(|route| route.host.is_none()) {
        for row in &mut rows {
            row.remove(HOST_COLUMN);
        }
    }
    text += &table::align(&rows);
    if let Some(root) = config.router.root_path().get() {
        let note = format!("\nEach path matches with and without the root_path {root}.\n");
        text += &config.secrets.hide(&note);
    }
    text
}

fn row(route: &Route) -> Vec<String> {
    let methods: Vec<_> = route.methods.iter().map(http::Method::as_str).collect();
    let methods = (!methods.is_empty()).then(|| methods.join(","));
    let policy = &route.policy;
    let note = |applies: bool, text| if applies { text } else { "" };
    let resumable = note(policy.resumable, ", resumable");
    let scanned = note(policy.scan.is_some(), ", scanned");
    let enforced = note(!policy.enforce, " (not enforced)");
    vec![
        route.name.clone(),
        methods.unwrap_or_else(|| "*".to_owned()),
        route.host.as_deref().unwrap_or("*").to_owned(),
        route.path.as_deref().unwrap_or("*").to_owned(),
        format!("{}{resumable}{scanned}", policy.mode),
        format!("{}{enforced}", policy.max_body),
    ]
}

#[cfg(test)]
mod tests {
    use crate::config::{self, Overrides};

    fn report(routes: &str) -> String {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, format!("upstream = 'app:80'\n{routes}")).unwrap();
        super::report(&config::load(file.path(), &Overrides::default()).unwrap())
    }

    #[test]
    fn routes_are_aligned_and_end_with_the_fallback() {
        let route = "[[route]]\npath = '/video'\nmethods = ['POST', 'PUT']\nmax_body = '10g'";
        let expected = "NAME     METHODS   PATH    MODE    MAX_BODY\n\
                        /video   POST,PUT  /video  stream  10 GiB\n\
                        default  *         *       stream  1 MiB\n";
        assert_eq!(report(route), expected);
    }

    #[test]
    fn warnings_come_first_and_a_host_gets_a_column() {
        let text = report("[[route]]\npath = '/'\nhost = 'a.example'\nmax_body = 0");
        assert!(text.starts_with("warning: "), "{text}");
        assert!(text.contains("HOST") && text.contains("a.example"));
    }
}
