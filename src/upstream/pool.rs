//! The connections to one server of the app.
//!
//! A POST that meets a closing connection cannot be sent again, because nobody knows whether the
//! app has run it. So the pool's first concern is to give out only connections that will stay open.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt;
use parking_lot::Mutex;
use pingora_core::protocols::l4::socket::SocketAddr;
use tokio::net::{TcpStream, UnixStream};
use tokio::time::{Instant, sleep, timeout, timeout_at};

use crate::http1::socket::{Reader, Writer};

/// Python servers close idle connections after 2 to 5 s, and can be set to 1. Ours must go first.
const IDLE_TIME: Duration = Duration::from_millis(900);
/// A server whose keep-alive is 0 closes within this time of its response, and does not say so.
const CLOSING_TIME: Duration = Duration::from_millis(100);
/// A busy server closes late, so one connection that stays open does not disprove that habit.
const DISTRUST_TIME: Duration = Duration::from_secs(10);
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const MOST_IDLE: usize = 1024;

pub(super) struct Pool {
    pub(super) address: SocketAddr,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// The longest idle comes first.
    idle: VecDeque<AppConnection>,
    habit: Habit,
    is_being_swept: bool,
}

/// What the server does with an idle connection.
#[derive(Clone, Copy, Default, PartialEq)]
enum Habit {
    #[default]
    Unknown,
    Keeps,
    /// It was last seen to at this time.
    Closes(Instant),
}

pub(crate) struct AppConnection {
    pub(super) reader: Reader,
    pub(super) writer: Writer,
    /// The probe that the middleware last answered here, if that answer may be used again.
    pub(crate) answered_probe: Option<String>,
    /// None until it has carried a response.
    idle_since: Option<Instant>,
    pool: Arc<Pool>,
}

impl Pool {
    pub(super) fn new(address: SocketAddr) -> Arc<Self> {
        let state = Mutex::default();
        Arc::new(Self { address, state })
    }

    /// An idle connection or a new one. A request that can be repeated may take any that looks open.
    pub(super) async fn take(self: &Arc<Self>, is_repeatable: bool) -> io::Result<AppConnection> {
        while let Some(mut connection) = self.pop_idle() {
            let is_usable = match is_repeatable {
                true => connection.looks_open(),
                false => connection.stays_open().await,
            };
            if is_usable {
                return Ok(connection);
            }
        }
        Box::pin(self.connect()).await
    }

    fn pop_idle(&self) -> Option<AppConnection> {
        let mut state = self.state.lock();
        state.drop_expired();
        state.idle.pop_back()
    }

    pub(super) async fn connect(self: &Arc<Self>) -> io::Result<AppConnection> {
        let connected = timeout(CONNECT_TIMEOUT, connect(&self.address)).await;
        let connected = connected.unwrap_or_else(|late| Err(late.into()));
        // The server that comes back may have other settings.
        let (reader, writer) = connected.inspect_err(|_| self.learn(Habit::Unknown))?;
        Ok(AppConnection {
            reader,
            writer,
            answered_probe: None,
            idle_since: None,
            pool: self.clone(),
        })
    }

    fn habit(&self) -> Habit {
        match self.state.lock().habit {
            Habit::Closes(seen) if seen.elapsed() >= DISTRUST_TIME => Habit::Unknown,
            habit => habit,
        }
    }

    fn learn(&self, habit: Habit) {
        self.state.lock().habit = habit;
    }

    /// Closes idle connections as they expire, until there is none.
    async fn sweep(self: Arc<Self>) {
        loop {
            sleep(IDLE_TIME).await;
            let mut state = self.state.lock();
            state.drop_expired();
            if state.idle.is_empty() {
                state.is_being_swept = false;
                return;
            }
        }
    }
}

impl State {
    fn drop_expired(&mut self) {
        let has_expired =
            |it: &AppConnection| it.idle_since.is_some_and(|at| at.elapsed() >= IDLE_TIME);
        while self.idle.front().is_some_and(has_expired) {
            self.idle.pop_front();
        }
    }
}

async fn connect(address: &SocketAddr) -> io::Result<(Reader, Writer)> {
    Ok(match address {
        SocketAddr::Inet(address) => {
            let stream = TcpStream::connect(address).await?;
            stream.set_nodelay(true)?;
            let (reader, writer) = stream.into_split();
            (Reader::new(reader), Box::new(writer))
        }
        SocketAddr::Unix(socket) => {
            let path = socket.as_pathname().unwrap_or("".as_ref());
            let (reader, writer) = UnixStream::connect(path).await?.into_split();
            (Reader::new(reader), Box::new(writer))
        }
    })
}

impl AppConnection {
    pub(super) fn was_used(&self) -> bool {
        self.idle_since.is_some()
    }

    /// Notes that the server closed this connection after all.
    pub(super) fn turned_out_closed(&self) {
        self.pool.learn(Habit::Closes(Instant::now()));
    }

    /// For a connection whose request and response are both complete.
    pub(super) fn becomes_idle(&mut self) {
        self.idle_since = Some(Instant::now());
    }

    pub(super) fn release(self) {
        let pool = self.pool.clone();
        let mut state = pool.state.lock();
        if state.idle.len() < MOST_IDLE {
            state.idle.push_back(self);
        }
        if !std::mem::replace(&mut state.is_being_swept, true) {
            tokio::spawn(pool.clone().sweep());
        }
    }

    /// An idle connection has nothing to read, not even its end.
    fn looks_open(&mut self) -> bool {
        let is_open = self.reader.fill().now_or_never().is_none();
        if !is_open {
            match self.pool.habit() {
                Habit::Closes(_) => self.turned_out_closed(),
                // A restart closes connections too, so this proves no habit.
                Habit::Unknown | Habit::Keeps => self.pool.learn(Habit::Unknown),
            }
        }
        is_open
    }

    /// Unless the server's habit is known, this waits to see what it does.
    pub(crate) async fn stays_open(&mut self) -> bool {
        let habit = self.pool.habit();
        let closing = self.idle_since.map(|since| since + CLOSING_TIME);
        match closing.filter(|end| habit == Habit::Unknown && *end > Instant::now()) {
            Some(end) if Box::pin(timeout_at(end, self.reader.fill())).await.is_ok() => {
                self.turned_out_closed();
                return false;
            }
            _ if !self.looks_open() => return false,
            _ => {}
        }
        if habit == Habit::Unknown && self.pool.habit() == Habit::Unknown {
            self.pool.learn(Habit::Keeps);
        }
        self.pool.habit() == Habit::Keeps
    }
}
