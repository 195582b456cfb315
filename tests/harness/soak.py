"""`make soak` runs the long counts, of which `make test` runs a few."""

import os

SOAK = float(os.environ.get("SPOOLGATE_SOAK") or 0)
