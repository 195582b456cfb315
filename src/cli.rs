//! The commands and their flags.

mod check;
mod doctor;
mod explain;
mod init;
mod table;

use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::Arc;

use clap::{Args, Parser, Subcommand};

use crate::config::{self, Address, Config, ConfigError, Limit, Overrides};
use crate::inspect::filetype::can_be_detected;
use crate::server::{self, Error, cannot};

const DEFAULT_FILE: &str = "spoolgate.toml";

/// An upload gateway for Python web apps.
#[derive(Parser)]
#[command(name = "spoolgate", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Serve
    Run {
        #[command(flatten)]
        file: File,
        #[command(flatten)]
        flags: Flags,
        /// Take over the listeners of the gateway that runs with this config
        #[arg(long)]
        upgrade: bool,
        /// The app, to run as a child process
        #[arg(last = true, value_name = "CMD")]
        app: Vec<String>,
    },
    /// Check a config, and print its warnings and routes
    Check {
        #[command(flatten)]
        file: File,
    },
    /// Try the app, the spool, the certificate and the bucket, and say what to mend
    Doctor {
        #[command(flatten)]
        file: File,
    },
    /// Print a request's route, each of its settings and where that came from
    Explain {
        #[command(flatten)]
        file: File,
        /// Such as POST
        method: String,
        /// A path, or a whole URL where routes depend on the host
        path: String,
    },
    /// Print a commented config to start from
    Init {
        /// The app's OpenAPI document in JSON or YAML; each of its uploads gets a route
        #[arg(long, value_name = "FILE_OR_URL")]
        openapi: Option<String>,
    },
    /// Print the JSON Schema of the config, for editors
    Schema,
}

#[derive(Args)]
struct File {
    /// The config file [default: spoolgate.toml]
    #[arg(short, long, value_name = "FILE")]
    config: Option<PathBuf>,
}

/// These win over the file.
#[derive(Args)]
struct Flags {
    /// Where the app listens: HOST:PORT or unix:PATH; may be repeated
    #[arg(long, value_name = "ADDRESS")]
    upstream: Vec<Address>,
    /// Where clients connect; may be repeated [default: 127.0.0.1:8080]
    #[arg(long, value_name = "ADDRESS")]
    listen: Vec<Address>,
    /// Where to serve /metrics, /healthz and /readyz
    #[arg(long, value_name = "ADDRESS")]
    admin: Option<Address>,
    /// The default limit on a request body, such as 100MB [default: 1MiB]
    #[arg(long, value_name = "SIZE")]
    max_body: Option<Limit>,
}

impl File {
    fn load(&self, overrides: &Overrides) -> Result<Config, ConfigError> {
        let default = Path::new(DEFAULT_FILE);
        let mut config = match &self.config {
            Some(path) => config::load(path, overrides),
            None if !overrides.upstream.is_empty() && !default.exists() => {
                config::from_flags(overrides)
            }
            None => config::load(default, overrides),
        }?;
        config.lint_types(can_be_detected);
        Ok(config)
    }
}

/// Runs the `spoolgate` command with the arguments of the process.
pub fn main() -> ExitCode {
    execute(Cli::parse().command).unwrap_or_else(|error| {
        match error {
            Error::Config(report) => eprintln!("{report}"),
            error => eprintln!("spoolgate: {error}"),
        }
        ExitCode::FAILURE
    })
}

fn execute(command: Command) -> Result<ExitCode, Error> {
    let no_flags = Overrides::default();
    let text = match command {
        Command::Run {
            file,
            flags,
            upgrade,
            app,
        } => {
            let overrides = Overrides {
                listen: flags.listen,
                upstream: flags.upstream,
                admin: flags.admin,
                max_body: flags.max_body,
            };
            return server::run(Arc::new(move || file.load(&overrides)), &app, upgrade);
        }
        Command::Check { file } => check::report(&file.load(&no_flags)?),
        Command::Doctor { file } => return block_on(doctor::examine(&file.load(&no_flags)?))?,
        Command::Explain { file, method, path } => {
            explain::report(&file.load(&no_flags)?, &method, &path)?
        }
        Command::Init { openapi } => init::config(openapi.as_deref())?,
        Command::Schema => format!("{:#}", config::schema()),
    };
    print(text.trim_end()).map(|()| ExitCode::SUCCESS)
}

/// A reader that has left, such as `head`, is no failure.
fn print(line: &str) -> Result<(), Error> {
    match writeln!(std::io::stdout(), "{line}") {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => Err(cannot("print")(error)),
        _ => Ok(()),
    }
}

fn root_cause(error: &dyn std::error::Error) -> String {
    error.source().map_or_else(|| error.to_string(), root_cause)
}

/// Runs a command's requests.
fn block_on<T>(work: impl Future<Output = T>) -> Result<T, Error> {
    server::install_crypto();
    let runtime = server::runtime(1)?;
    let output = runtime.block_on(work);
    // A look-up of a name may still hang.
    runtime.shutdown_background();
    Ok(output)
}
