#!/bin/sh
# Leaves the service off: the program is also installed only to calibrate.
set -e
[ "$1" = configure ] || exit 0
adduser --quiet --system --group --no-create-home --home /var/lib/matcher matcher
# dpkg keeps the mode of a file that was edited, and its flags may hold a password.
if [ -f /etc/default/matcher ] && dpkg --compare-versions "${2:-}" le-nl 0.2.0; then
  chmod go= /etc/default/matcher
fi
if [ -d /run/systemd/system ]; then
  systemctl daemon-reload
  deb-systemd-invoke try-restart matcher.service || true
fi
