#!/bin/sh
# The image links the default spool to /data/spool, which a fresh volume lacks. If /data cannot be
# written, the config may still name another folder, and the gateway reports one that it cannot use.
mkdir -m 2770 /data/spool 2> /dev/null
exec spoolgate "$@"
