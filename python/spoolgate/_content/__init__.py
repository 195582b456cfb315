"""Where an uploaded file's bytes are: on this machine, or in an object store."""
