#!/bin/bash
# Usage: healthcheck.sh [PID]. Succeeds if the server with that process id, by default 1, is ready.
# It finds the server's flags as the server did: on its command line, or else in the environment.
set -u
mapfile -d '' words <"/proc/${1:-1}/cmdline" || exit 1

# flag NAME DEFAULT
flag() {
  local value=$2 previous='' word
  for word in "${words[@]}"; do
    if [[ $previous == "$1" ]]; then value=$word; fi
    if [[ $word == "$1="* ]]; then value=${word#*=}; fi
    previous=$word
  done
  echo "$value"
}

address=$(flag --http "${MATCHER_HTTP:-}")
certificate=$(flag --tls-cert "${MATCHER_TLS_CERT:-}")
key=$(flag --tls-key "${MATCHER_TLS_KEY:-}")
case $address in
  '') echo "the health check needs --http or MATCHER_HTTP" && exit 1 ;;
  0.0.0.0:*) address=127.0.0.1:${address##*:} ;;
  '[::]':*) address="[::1]:${address##*:}" ;;
esac

request() { printf 'GET /readyz HTTP/1.1\r\nHost: %s\r\nConnection: close\r\n\r\n' "$address"; }

if [[ -n $certificate ]]; then
  # It sends no secret, so it need not verify the server. Mutual TLS gets the server's certificate.
  answer=$(request | timeout 4 openssl s_client -quiet -connect "$address" \
    -cert "$certificate" -cert_chain "$certificate" -key "$key" 2>/dev/null)
else
  host=${address%:*}
  exec 3<>"/dev/tcp/${host//[][]/}/${address##*:}" || exit 1
  request >&3
  read -r -t 4 answer <&3
fi
echo "${answer:-no answer from $address}" | head -n 1
[[ ${answer:-} == 'HTTP/1.1 200 '* ]]
