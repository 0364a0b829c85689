#include "cli/flags/operator_flags.h"

#include <cstddef>
#include <utility>

#include "cli/io/files.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"

namespace matcher::cli {
namespace {

constexpr size_t kMaxTokenFileBytes = size_t{2} << 20;
constexpr uint64_t kLargestLimit = 1'000'000'000;

absl::Status CheckRange(const char* flag, uint64_t value, uint64_t least, uint64_t most,
                        const char* reason = "") {
  if (value >= least && value <= most) return absl::OkStatus();
  return Invalid(flag, " must be from ", least, " to ", most, reason, ", not ", value);
}

}  // namespace

void OperatorFlags::Declare(Flags& flags) {
  flags.Add("--http HOST:PORT", options_.http,
            "Also serve the API there as HTTP and JSON, with /healthz and /readyz");

  flags.Section("Security");
  flags.Add("--tls-cert FILE", tls_.certificate, "Serve TLS with this PEM certificate chain");
  flags.Add("--tls-key FILE", tls_.key, "Its private key");
  flags.Add("--tls-client-ca FILE", tls_.authorities,
            "Admit only clients with a certificate from these authorities");
  flags.Add("--tokens FILE", tokens_path_,
            "Lines of ROLE TOKEN [MARKET...]; roles are metrics, read,\nwrite and admin");
  flags.Add("--insecure", options_.security.insecure,
            "Beyond loopback, listen without TLS or tokens, and reach PostgreSQL without TLS");

  flags.Section("Metrics");
  flags.Add("--metrics HOST:PORT", options_.metrics,
            "Serve a status page there, and /metrics for Prometheus");
  flags.Add("--insecure-metrics", options_.security.insecure_metrics,
            "Allow that beyond loopback; it is plain HTTP");

  flags.Section("Limits");
  ServerLimits& limits = options_.hosting.limits;
  const auto add = [&](const char* name, uint64_t& value, const char* help) {
    flags.Add(name, value, absl::StrCat(help, "; default ", value));
  };
  add("--max-markets N", limits.markets, "Markets");
  add("--max-calls-per-market N", limits.calls_per_market, "Calls inside one market at once");
  add("--max-memo-bytes N", limits.remembered_bytes,
      "Bytes of a market's request ids and departed agents");
  add("--max-memory-bytes N", limits.memory_bytes,
      "Memory budget; from the cgroup, rlimits and RAM");
  add("--max-arrival-streams N", limits.arrival_streams, "Open streams of arrivals or updates");
  add("--max-watchers N", limits.watchers, "Open watches");
  add("--max-threads N", threads_, "Threads for calls and arrival streams");
  flags.AddDuration(
      "--drain T", drain_seconds_,
      absl::StrCat("How long a shutdown waits for calls; default ", options_.drain_seconds, "s"));
}

absl::Status OperatorFlags::Apply() {
  RETURN_IF_ERROR(ApplyLimits());
  ASSIGN_OR_RETURN(SecurityOptions read, ReadSecurity());
  options_.security.tls = std::move(read.tls);
  options_.security.tokens = std::move(read.tokens);
  return absl::OkStatus();
}

absl::StatusOr<SecurityOptions> OperatorFlags::ReadSecurity() const {
  if (!tls_.authorities.empty() && tls_.certificate.empty())
    return Invalid("--tls-client-ca needs --tls-cert and --tls-key");
  // Whoever can write one of these can let themselves in.
  RETURN_IF_ERROR(CheckOnlyOwnerWrites(tokens_path_));
  RETURN_IF_ERROR(CheckOnlyOwnerWrites(tls_.authorities));
  SecurityOptions security;
  ASSIGN_OR_RETURN(security.tls, tls_.Read());
  if (tokens_path_.empty()) return security;
  ASSIGN_OR_RETURN(const std::string text, ReadTextFile(tokens_path_, kMaxTokenFileBytes));
  absl::StatusOr<Tokens> tokens = Tokens::Parse(text);
  RETURN_IF_ERROR(At(tokens_path_, tokens.status()));
  security.tokens = *std::move(tokens);
  return security;
}

absl::Status OperatorFlags::ApplyLimits() {
  ServerLimits& limits = options_.hosting.limits;
  RETURN_IF_ERROR(CheckRange("--max-markets", limits.markets, 1, kLargestLimit));
  RETURN_IF_ERROR(
      CheckRange("--max-memo-bytes", limits.remembered_bytes, 1 << 20, kLargestLimit << 20));
  RETURN_IF_ERROR(
      CheckRange("--max-memory-bytes", limits.memory_bytes, 64 << 20, kLargestLimit << 20));
  RETURN_IF_ERROR(CheckRange("--max-watchers", limits.watchers, 1, kLargestLimit));
  RETURN_IF_ERROR(CheckRange("--max-threads", threads_, kMinThreads, kLargestLimit));
  // So that neither one market nor the streams can take every thread.
  constexpr char kReason[] = " (half of --max-threads)";
  RETURN_IF_ERROR(
      CheckRange("--max-calls-per-market", limits.calls_per_market, 1, threads_ / 2, kReason));
  RETURN_IF_ERROR(
      CheckRange("--max-arrival-streams", limits.arrival_streams, 1, threads_ / 2, kReason));
  limits.threads = static_cast<int>(threads_);
  options_.drain_seconds = drain_seconds_.value_or(options_.drain_seconds);
  return absl::OkStatus();
}

}  // namespace matcher::cli
