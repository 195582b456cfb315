//! `103 Early Hints`, on their way from the app to the client while the response is awaited.

use http::StatusCode;
use http::header::CONTENT_LENGTH;
use tokio::sync::mpsc;

use super::headers;
use super::response::ResponseHead;

/// A hint that finds so many others waiting is dropped.
const MAX_WAITING: usize = 16;

#[derive(Clone, Debug)]
pub(crate) struct Hints(mpsc::Sender<Box<ResponseHead>>);

pub(crate) type Receiver = mpsc::Receiver<Box<ResponseHead>>;

impl Hints {
    pub(crate) fn channel() -> (Self, Receiver) {
        let (sender, receiver) = mpsc::channel(MAX_WAITING);
        (Self(sender), receiver)
    }

    /// Takes any head of the app's, and passes on those that are hints for the client.
    pub(crate) fn pass_on(&self, head: &ResponseHead) {
        // The middleware takes an offer with a 103, which is meant for the gateway alone.
        if head.status != StatusCode::EARLY_HINTS || head.headers.contains_key("spoolgate-offer") {
            return;
        }
        let mut hint = Box::new(head.clone());
        headers::remove_hop_by_hop(&mut hint.headers);
        hint.headers.remove(CONTENT_LENGTH);
        let _ = self.0.try_send(hint);
    }
}
