// ArriveStream and UpdateAgentStream, free of gRPC.
#pragma once

#include <cstddef>
#include <optional>
#include <string_view>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "server/hosting/markets.h"
#include "server/hosting/meters.h"

namespace matcher::server {

template <typename Request, typename Response>
struct StreamEnds {
  // Gives the request's size as it came, or nothing at the end.
  absl::FunctionRef<std::optional<size_t>(Request&)> read;
  // Takes a serialized Response. `more` says that the next follows at once, so the two can share a
  // packet.
  absl::FunctionRef<bool(std::string_view, bool more)> write;
  // Gives the outcome of a request that is for another server, and else nothing.
  absl::FunctionRef<std::optional<absl::Status>(const Request&, Response&)> forward;
};

// Reads requests on this thread, while another commits the answers and passes them to `write` in
// order. That one decides whatever is read when it is free, and this one each full group. Reading
// pauses while 4,096 answers are unsent. Returns when `read` or `write` has failed, and all that
// was read is decided and committed.
template <typename Request, typename Response>
void ServeItems(Markets& markets, CallMeter& meter, StreamEnds<Request, Response> ends);

}  // namespace matcher::server
