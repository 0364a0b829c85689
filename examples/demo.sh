#!/usr/bin/env bash
# Calibrates a market log, streams it through a real server, and compares the result with greedy.
#
#   examples/demo.sh MATCHER [FILE [FLAG...]] [--watch]
#
# MATCHER is the program. Without FILE the demo makes up a city. The flags are those that read a
# log, --patience and --utility; without any that read it, it takes those that `inspect` proposes.
# UTILITY also sets the utility, and DEMO_DIR the folder for the outputs. --watch plays the log
# over WATCH_TIME, by default 5m, and then keeps the server and its status page until Ctrl-C.
set -euo pipefail

# fail STATUS MESSAGE
fail() {
  echo "demo: $2" >&2
  exit "$1"
}

(($#)) || fail 2 "usage: examples/demo.sh MATCHER [FILE [FLAG...]]"
matcher=$1
shift
watch='' arguments=()
for word in "$@"; do
  if [[ $word == --watch ]]; then watch=${WATCH_TIME:-5m}; else arguments+=("$word"); fi
done
set -- "${arguments[@]}"
log=${1:-}
examples=$(dirname "$0")
out=${DEMO_DIR:-demo-output}

reading=() playing=() patience=() utility=${UTILITY:-} reason="as UTILITY says"
shift $(($# > 0))
while (($#)); do
  case $1 in
    --utility=* | --patience=*) set -- "${1%%=*}" "${1#*=}" "${@:2}" ;;
    --utility) utility=${2:?--utility needs a value} reason="as --utility says" && shift 2 ;;
    --patience) patience=("$1" "${2:?--patience needs a value}") && shift 2 ;;
    --seed | --pairs | --speed) playing+=("$1" "${2:?$1 needs a value}") && shift 2 ;;
    --deadlines-known | --sellers-return) playing+=("$1") && shift ;;
    *) reading+=("$1") && shift ;;
  esac
done

# inspected KEY: prints the items of a key of the inspection, each ended by a NUL.
inspected() {
  python3 -c 'import json, sys
value = json.load(sys.stdin)[sys.argv[1]] or []
print(*([value] if isinstance(value, str) else value), "", sep="\0", end="")' "$1" <"$out/inspection.json"
}

choose_flags() {
  local proposed=()
  quietly inspect "$log" "${reading[@]}" --json >"$out/inspection.json"
  if ((${#reading[@]} == 0)); then
    mapfile -d '' proposed < <(inspected arguments)
    # Leaving rows out is the user's choice.
    for word in "${proposed[@]}"; do [[ $word == --skip-bad-rows ]] || reading+=("$word"); done
    ((${#reading[@]} == 0)) || echo "Flags:    ${reading[*]}"
  fi
  if [[ -z $utility ]]; then
    utility=$(inspected utility | tr -d '\0')
    case $utility in
      surplus:4) reason="the buyer's value, less the seller's, less 4 a km (--utility changes it)" ;;
      dot) reason="the dot product of the features (--utility changes it)" ;;
      *) fail 2 "$log has neither positions and values nor features; name a utility, as in --utility surplus:0 or UTILITY=surplus:0" ;;
    esac
  fi
  if ((${#patience[@]} == 0)) && [[ $(inspected command | tr -d '\0') == *" --patience "* ]]; then
    patience=(--patience "3m,5m")
    echo "Patience: the file does not show it, so the demo assumes ${patience[*]}"
  fi
}

stop_server() {
  kill "$server_pid" 2>/dev/null || true
  wait "$server_pid" || true
}

start_server() {
  local output line pattern='^Listening on ([^ ]+) \(lookups use (.+)\)'
  exec {output}< <(exec "$matcher" serve --in-memory --listen 127.0.0.1:0 ${watch:+--metrics 127.0.0.1:0})
  server_pid=$!
  trap stop_server EXIT
  read -r -t 60 -u "$output" line || fail 1 "the server did not start"
  [[ $line =~ $pattern ]] || fail 1 "the server gave no address, but said: $line"
  address=${BASH_REMATCH[1]} instruction_set=${BASH_REMATCH[2]}
  if [[ -n $watch ]]; then
    read -r -t 60 -u "$output" _ _ page || fail 1 "the server gave no page"
  fi
}

# Runs the program, and shows its standard error only if it fails.
quietly() {
  "$matcher" "$@" 2>"$out/stderr.txt" || fail $? "$(<"$out/stderr.txt")"
}

replay() { quietly replay "$log" "${flags[@]}" --config "$out/market.json" "$@"; }

[[ -z $log || (-f $log && -r $log) ]] || fail 2 "$log is not a file that can be read"
mkdir -p "$out"
if [[ -z $log ]]; then
  log=$out/city.csv
  python3 "$examples/make_city.py" >"$log"
  echo "Log:      $log, a synthetic city of riders and drivers"
else
  echo "Log:      $log"
fi

choose_flags
flags=("${reading[@]}" "${playing[@]}" "${patience[@]}")
echo "Utility:  $utility, $reason"

quietly calibrate "$log" "${flags[@]}" --utility "$utility" \
  --out "$out/market.json" --report "$out/report.html" >"$out/calibration.txt"
cat "$out/stderr.txt" >>"$out/calibration.txt"
echo "Config:   $out/market.json"
echo "Report:   $out/report.html"

start_server
echo "Server:   $address, with lookups on $instruction_set"

if [[ -n $watch ]]; then
  echo "Watch:    ${page%metrics}, while the log plays for $watch"
  no_grpc_proxy=127.0.0.1 replay --server "$address" --market demo --over "$watch" >/dev/null
  echo "Done. Ctrl-C stops the server; until then, try: $matcher review demo --server $address"
  wait "$server_pid"
  exit
fi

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
