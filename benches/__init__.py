"""Spoolgate beside its peers, on loopback. See docs/internals/performance.md."""
