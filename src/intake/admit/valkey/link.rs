//! One connection to Valkey. Errors are sentences for the log, without the password.

use std::sync::OnceLock;
use std::time::Duration;

use redis::aio::MultiplexedConnection;
use redis::io::tcp::TcpSettings;
use redis::{
    AsyncConnectionConfig, Client, ConnectionAddr, FromRedisValue, IntoConnectionInfo,
    RedisConnectionInfo, RedisError, RedisResult,
};
use tokio::time::timeout;

use super::script::{Account, Action, Answer, Arguments, Prefix, Question, SOURCE, Update};
use crate::base::id::Id;
use crate::config::{Policy, Rate, ValkeyUrl};
use crate::intake::admit::key::ClientKey;

/// The longest that Valkey can hold up a request.
pub(crate) const CALL_TIMEOUT: Duration = Duration::from_millis(250);
const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);
/// Valkey runs one script at a time, so a long one would delay every gateway.
const PLACES_IN_A_CALL: usize = 128;

pub(crate) struct Link {
    connection: MultiplexedConnection,
    script_hash: String,
    /// After one failure the link is not used again, so that no more requests wait for it.
    failure: OnceLock<String>,
}

impl Link {
    /// Succeeds only if the server can count: a replica, for one, connects and then refuses.
    pub(crate) async fn open(url: &ValkeyUrl) -> Result<Self, String> {
        let link = timeout(CONNECT_TIMEOUT, Self::connect(url)).await;
        let link = link.map_err(|_| no_answer(CONNECT_TIMEOUT))?;
        // A server may quote a command that it does not know, with its arguments.
        let link = link.map_err(|error| match &url.password {
            Some(password) => error.to_string().replace(password, "***"),
            None => error.to_string(),
        })?;
        link.try_out().await?;
        Ok(link)
    }

    async fn connect(url: &ValkeyUrl) -> RedisResult<Self> {
        let (host, port) = (url.host.clone(), url.port);
        let address = match url.is_tls {
            true => ConnectionAddr::TcpTls {
                host,
                port,
                insecure: false,
                tls_params: None,
            },
            false => ConnectionAddr::Tcp(host, port),
        };
        let mut login = RedisConnectionInfo::default().set_db(url.database.into());
        if let Some(user) = &url.user {
            login = login.set_username(user);
        }
        if let Some(password) = &url.password {
            login = login.set_password(password);
        }
        let server = (address.into_connection_info()?)
            .set_redis_settings(login)
            .set_tcp_settings(TcpSettings::default().set_nodelay(true));
        // The timeouts here cover whole steps, the wait for the connection's queue included.
        let untimed = AsyncConnectionConfig::new()
            .set_connection_timeout(None)
            .set_response_timeout(None);
        let mut connection = Client::open(server)?
            .get_multiplexed_async_connection_with_config(&untimed)
            .await?;
        let mut load = redis::cmd("SCRIPT");
        let script_hash = load.arg("LOAD").arg(SOURCE).query_async(&mut connection);
        Ok(Self {
            script_hash: script_hash.await?,
            connection,
            failure: OnceLock::new(),
        })
    }

    /// Admits a request to a route of no config, and gives its place back.
    async fn try_out(&self) -> Result<(), String> {
        let account = Account::new(&Prefix::for_trial(), ClientKey::new(None));
        let (place, per) = (Id::random(), Duration::from_micros(1));
        let policy = Policy {
            rate: Some(Rate { count: 1, per }),
            max_uploads: Some(u32::MAX),
            enforce: false,
            ..Policy::default()
        };
        let question = Question {
            action: Action::Request { spends_rate: true },
            account: &account,
            policy: &policy,
            place: Some(place),
        };
        self.ask(question, &[]).await?;
        self.update(Update::Free, &[(place, account)]).await
    }

    pub(super) fn failure(&self) -> Option<&String> {
        self.failure.get()
    }

    pub(super) async fn ask(&self, question: Question<'_>, freed: &[Id]) -> Result<Answer, String> {
        let answer = self.run::<(u64, u8)>(question.arguments(freed)).await;
        answer.map(Answer::from)
    }

    pub(super) async fn update(&self, how: Update, places: &[(Id, Account)]) -> Result<(), String> {
        for some in places.chunks(PLACES_IN_A_CALL) {
            self.run::<()>(how.arguments(some)).await?;
        }
        Ok(())
    }

    /// A call that changes nothing.
    pub(crate) async fn ping(&self) -> Result<(), String> {
        self.run(Update::Renew.arguments(&[])).await
    }

    async fn run<T: FromRedisValue>(&self, arguments: Arguments) -> Result<T, String> {
        let send = async |name: &str, script: &str| {
            let (mut command, mut connection) = (redis::cmd(name), self.connection.clone());
            command.arg(script).arg(&arguments);
            command.query_async::<T>(&mut connection).await
        };
        let is_forgotten = |error: &RedisError| error.code() == Some("NOSCRIPT");
        let call = async {
            match send("EVALSHA", &self.script_hash).await {
                Err(error) if is_forgotten(&error) => {}
                outcome => return outcome,
            }
            send("EVAL", SOURCE).await
        };
        let failure = match timeout(CALL_TIMEOUT, call).await {
            Ok(Ok(value)) => return Ok(value),
            Ok(Err(error)) => error.to_string(),
            Err(_) => no_answer(CALL_TIMEOUT),
        };
        Err(self.failure.get_or_init(|| failure).clone())
    }
}

fn no_answer(limit: Duration) -> String {
    format!("no answer within {}", humantime::format_duration(limit))
}
