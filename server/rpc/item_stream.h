// ArriveStream and UpdateAgentStream, free of gRPC.
#pragma once

#include <optional>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "server/hosting/markets.h"
#include "server/hosting/meters.h"

namespace matcher::server {

template <typename Request, typename Response>
struct StreamEnds {
  absl::FunctionRef<bool(Request&)> read;
  // `more` says that the next answer follows at once, so the two can share a packet.
  absl::FunctionRef<bool(const Response&, bool more)> write;
  // Gives the outcome of a request that is for another server, and else nothing.
  absl::FunctionRef<std::optional<absl::Status>(const Request&, Response&)> forward;
};

// Decides each request that `read` gives, on this thread, while another thread commits the answers
// and passes them to `write` in order. Reading pauses while 4,096 answers are unsent. Returns when
// `read` or `write` has returned false, and all that was decided is committed.
template <typename Request, typename Response>
void ServeItems(Markets& markets, CallMeter& meter, StreamEnds<Request, Response> ends);

}  // namespace matcher::server
