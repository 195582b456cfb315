//! The connections to one server of the app.
//!
//! A POST that meets a closing connection can often not be sent again, because nobody knows whether
//! the app has run it. So the pool's first concern is to give out only connections that will stay open.

use std::collections::VecDeque;
use std::io;
use std::os::fd::{AsRawFd, RawFd};
use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt;
use http::HeaderName;
use http::header::SERVER;
use parking_lot::Mutex;
use pingora_core::protocols::l4::socket::SocketAddr;
use tokio::net::{TcpStream, UnixStream};
use tokio::time::{Instant, sleep, timeout, timeout_at};

use super::unread::Mark;
use crate::net::http1::socket::{Reader, Writer};
use crate::net::message::response::ResponseHead;

/// Python servers close idle connections after 2 to 5 s, and can be set to 1. Ours must go first.
const IDLE_TIME: Duration = Duration::from_millis(900);
/// A server whose keep-alive is 0 closes within this time of its response, and does not say so.
const CLOSING_TIME: Duration = Duration::from_millis(100);
/// A busy server closes late, so one connection that stays open does not disprove that habit.
const DISTRUST_TIME: Duration = Duration::from_secs(10);
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const MOST_IDLE: usize = 1024;
/// The address that a request came in on, as the middleware saw it.
const OWN_ADDRESS: HeaderName = HeaderName::from_static("spoolgate-server");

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
    /// A uvicorn with the middleware, on this machine, and with no relay in between.
    is_local_uvicorn: bool,
}

/// The kind of connection that a request needs.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Need {
    /// One that looks open will do, since the request can be repeated.
    Any,
    Lasting,
    New,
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
    /// The descriptor that the halves share, unless this is a Unix socket.
    tcp: Option<RawFd>,
    /// The probe that the middleware last answered here and when, if that answer may be used again.
    pub(crate) answered_probe: Option<(String, std::time::Instant)>,
    /// None until it has carried a response.
    idle_since: Option<Instant>,
    pool: Arc<Pool>,
}

impl Pool {
    pub(super) fn new(address: SocketAddr) -> Arc<Self> {
        let state = Mutex::default();
        Arc::new(Self { address, state })
    }

    /// An idle connection or a new one.
    pub(super) async fn take(self: &Arc<Self>, need: Need) -> io::Result<AppConnection> {
        while need != Need::New
            && let Some(mut connection) = self.pop_idle()
        {
            let is_usable = match need {
                Need::Any => connection.looks_open(),
                _ => connection.stays_open().await,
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
        let (reader, writer, tcp) = connected.inspect_err(|_| self.learn(Habit::Unknown))?;
        Ok(AppConnection {
            reader,
            writer,
            tcp,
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

async fn connect(address: &SocketAddr) -> io::Result<(Reader, Writer, Option<RawFd>)> {
    Ok(match address {
        SocketAddr::Inet(address) => {
            let stream = TcpStream::connect(address).await?;
            stream.set_nodelay(true)?;
            let descriptor = stream.as_raw_fd();
            let (reader, writer) = stream.into_split();
            (Reader::new(reader), Box::new(writer), Some(descriptor))
        }
        SocketAddr::Unix(socket) => {
            let path = socket.as_pathname().unwrap_or("".as_ref());
            let (reader, writer) = UnixStream::connect(path).await?.into_split();
            (Reader::new(reader), Box::new(writer), None)
        }
    })
}

impl AppConnection {
    pub(super) fn was_used(&self) -> bool {
        self.idle_since.is_some()
    }

    pub(super) fn mark(&self) -> io::Result<Mark> {
        Mark::new(self.tcp, self.is_to_local_uvicorn())
    }

    pub(crate) fn is_to_local_uvicorn(&self) -> bool {
        self.pool.state.lock().is_local_uvicorn
    }

    pub(super) fn note_server(&self, head: &ResponseHead) {
        let ours = match &self.pool.address {
            SocketAddr::Inet(address) => Some(address)
                .filter(|it| it.ip().is_loopback())
                .map(ToString::to_string),
            SocketAddr::Unix(socket) => socket
                .as_pathname()
                .map(|it| format!("unix:{}", it.display())),
        };
        let has =
            |name: HeaderName, value: &str| head.headers.get(name).is_some_and(|it| it == value);
        let is_direct = ours.is_some_and(|ours| has(OWN_ADDRESS, &ours));
        let is_uvicorn = has(SERVER, "uvicorn");
        // A WebSocket's handshake and the answer to an error are made outside the middleware.
        let bypasses_middleware = matches!(head.status.as_u16(), 101 | 400 | 403 | 500 | 503)
            && !head.headers.contains_key(OWN_ADDRESS);
        if !(is_uvicorn && bypasses_middleware) {
            self.pool.state.lock().is_local_uvicorn = is_uvicorn && is_direct;
        }
    }

    /// Notes that the server closes connections that it does not say it will.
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
            self.was_found_closed();
        }
        is_open
    }

    /// A restart closes connections too, so this alone proves no habit.
    pub(super) fn was_found_closed(&self) {
        match self.pool.habit() {
            Habit::Closes(_) => self.turned_out_closed(),
            Habit::Unknown | Habit::Keeps => self.pool.learn(Habit::Unknown),
        }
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
