"""One request's body and files, in terms of no framework."""
