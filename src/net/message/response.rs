//! What a request is answered with.

use bytes::Bytes;
use http::header::CONTENT_LENGTH;
use http::{HeaderMap, StatusCode};
use tokio::io::{AsyncRead, AsyncWrite};

use super::body::BoxBody;

pub(crate) struct Response<'a> {
    pub(crate) head: ResponseHead,
    pub(crate) content: Content<'a>,
    /// The gateway's own responses get a request id and CORS headers. The app's pass as they are.
    pub(crate) is_own: bool,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct ResponseHead {
    pub(crate) status: StatusCode,
    pub(crate) headers: HeaderMap,
    /// The app's text after the status code.
    pub(crate) reason: Option<Bytes>,
    /// The header names that the app wrote with capitals, which some HTTP/1 clients depend on.
    pub(crate) spellings: Vec<Bytes>,
}

pub(crate) enum Content<'a> {
    Whole(Bytes),
    /// What is here already, which goes out with the head, and the rest.
    Streamed(Bytes, BoxBody<'a>),
    /// The connection to the app, after a 101.
    Upgraded(Box<dyn Duplex>),
}

pub(crate) trait Duplex: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Duplex for T {}

impl<'a> Response<'a> {
    /// A response of the gateway's own.
    pub(crate) fn own(status: StatusCode, headers: HeaderMap, content: Content<'a>) -> Self {
        let mut head = ResponseHead {
            status,
            headers,
            ..ResponseHead::default()
        };
        if let (Content::Whole(body), true) = (&content, head.allows_body()) {
            head.headers.insert(CONTENT_LENGTH, body.len().into());
        }
        Self {
            head,
            content,
            is_own: true,
        }
    }

    /// A response of the gateway's own that has no body.
    pub(crate) fn empty(status: StatusCode, headers: HeaderMap) -> Self {
        Self::own(status, headers, Content::Whole(Bytes::new()))
    }
}

impl ResponseHead {
    pub(crate) fn allows_body(&self) -> bool {
        !matches!(self.status.as_u16(), 100..200 | 204 | 304)
    }
}
