"""Tells `spoolgate doctor` which requests lead to each of the app's endpoints."""
