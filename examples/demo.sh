#!/usr/bin/env bash
# Calibrates a market log, streams it through a real server, and compares the result with greedy.
#
#   examples/demo.sh MATCHER [LOG]
#
# MATCHER is the program. Without LOG the demo makes up a city. UTILITY overrides the utility that
# the log's columns suggest, and DEMO_DIR the folder for the outputs.
set -euo pipefail

# fail STATUS MESSAGE
fail() {
  echo "demo: $2" >&2
  exit "$1"
}

(($# == 1 || $# == 2)) || fail 2 "usage: examples/demo.sh MATCHER [LOG]"
matcher=$1
log=${2:-}
examples=$(dirname "$0")
out=${DEMO_DIR:-demo-output}

choose_utility() {
  local columns
  # head closes the pipe early, which gzip takes for a failure.
  columns=$({ gzip -cdf <"$log" || true; } | head -n 1 | tr 'A-Z\0' 'a-z ' | tr -cs 'a-z0-9_' ' ')
  if [[ -n ${UTILITY:-} ]]; then
    utility=$UTILITY reason="as UTILITY says"
  elif [[ " $columns " =~ \ lat(itude)?\  && " $columns " == *" value "* ]]; then
    utility=surplus:4 reason="the buyer's value, less the seller's, less 4 a km (UTILITY changes it)"
  elif [[ " $columns " =~ \ f[01]\  ]]; then
    utility=dot reason="the dot product of the features (UTILITY changes it)"
  else
    fail 2 "$log has neither lat, lon and value columns nor features; name a utility, as in UTILITY=surplus:0"
  fi
}

stop_server() {
  kill "$server_pid" 2>/dev/null || true
  wait "$server_pid" || true
}

start_server() {
  local output line pattern='^Listening on ([^ ]+) \(lookups use (.+)\)'
  exec {output}< <(exec "$matcher" serve --in-memory --listen 127.0.0.1:0)
  server_pid=$!
  trap stop_server EXIT
  read -r -t 60 -u "$output" line || fail 1 "the server did not start"
  [[ $line =~ $pattern ]] || fail 1 "the server gave no address, but said: $line"
  address=${BASH_REMATCH[1]} instruction_set=${BASH_REMATCH[2]}
}

# Runs the program, and shows its standard error only if it fails.
quietly() {
  "$matcher" "$@" 2>"$out/stderr.txt" || fail $? "$(<"$out/stderr.txt")"
}

replay() { quietly replay "$log" --config "$out/market.json" "$@"; }

[[ -z $log || (-f $log && -r $log) ]] || fail 2 "$log is not a file that can be read"
mkdir -p "$out"
if [[ -z $log ]]; then
  log=$out/city.csv
  python3 "$examples/make_city.py" >"$log"
  echo "Log:      $log, a synthetic city of riders and drivers"
else
  echo "Log:      $log"
fi

choose_utility
echo "Utility:  $utility, $reason"

quietly calibrate "$log" --utility "$utility" --out "$out/market.json" \
  --report "$out/report.html" >"$out/calibration.txt"
cat "$out/stderr.txt" >>"$out/calibration.txt"
echo "Config:   $out/market.json"
echo "Report:   $out/report.html"

start_server
echo "Server:   $address, with lookups on $instruction_set"

# gRPC would send even a loopback call to the proxy in http_proxy.
no_grpc_proxy=127.0.0.1 replay --server "$address" --matches "$out/server-matches.csv" --json \
  >"$out/server.json"
replay --matches "$out/replay-matches.csv" >/dev/null
cmp -s "$out/server-matches.csv" "$out/replay-matches.csv" ||
  fail 1 "$out/server-matches.csv differs from $out/replay-matches.csv, which is a bug in Matcher"
echo "Checked:  the server made exactly the matches of the in-process replay"

replay --policy greedy --json >"$out/greedy.json"
echo
python3 "$examples/compare.py" "$out/server.json" "$out/greedy.json"
