//! The way from async code to calls that block.

/// Runs file system work off the async threads. It runs to its end even if the caller is dropped.
pub(crate) async fn blocking<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    match tokio::task::spawn_blocking(work)
        .await
        .map_err(|error| error.try_into_panic())
    {
        Ok(output) => output,
        Err(Ok(panic)) => std::panic::resume_unwind(panic),
        // Work is cancelled only when the runtime shuts down, which drops the caller too.
        Err(Err(_)) => std::future::pending().await,
    }
}
