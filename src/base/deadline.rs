//! A timeout for work that seldom has to wait.

use std::future::poll_fn;
use std::pin::Pin;
use std::task::Poll;
use std::time::Duration;

use tokio::time::sleep;

/// Like `tokio::time::timeout`, but it reads no clock and sets no timer unless `work` has to wait,
/// and it leaves `work` where it is. A small request comes through here several times.
pub(crate) fn within<F: Future>(
    limit: Duration,
    mut work: Pin<&mut F>,
) -> impl Future<Output = Option<F::Output>> {
    let mut timer = None;
    poll_fn(move |cx| match work.as_mut().poll(cx) {
        Poll::Ready(output) => Poll::Ready(Some(output)),
        Poll::Pending => timer
            .get_or_insert_with(|| Box::pin(sleep(limit)))
            .as_mut()
            .poll(cx)
            .map(|()| None),
    })
}
