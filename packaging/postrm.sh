#!/bin/sh
# Even a purge keeps /var/lib/matcher and its owner: the journal is the only record of decisions.
set -e
if [ "$1" = purge ]; then
  rm -f /etc/systemd/system/multi-user.target.wants/matcher.service
  if [ -d /var/lib/matcher ]; then echo "matcher: kept the journal in /var/lib/matcher" >&2; fi
fi
if [ -d /run/systemd/system ]; then systemctl daemon-reload || true; fi
