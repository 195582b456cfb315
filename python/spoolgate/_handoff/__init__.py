"""The app's side of a hand-over: the probe, verification and the lease."""
