"""The client's body, put together again: replay, markers and limits."""
