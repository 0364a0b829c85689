// The order and the pace of ArriveStream and UpdateAgentStream.
#pragma once

#include <optional>
#include <string>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "server/hosting/markets.h"
#include "server/hosting/meters.h"
#include "server/rpc/received.h"

namespace matcher::server {

template <typename Request, typename Response>
struct StreamEnds {
  // Gives nothing at the end. A request that it refuses gets that refusal for an answer.
  absl::FunctionRef<std::optional<Received>(Request&)> read;
  // Takes a serialized Response. `more` says that the next follows at once, so the two can share a
  // packet.
  absl::FunctionRef<bool(std::string, bool more)> write;
  // Gives the outcome of a request that is not to be decided here, and else nothing.
  absl::FunctionRef<std::optional<absl::Status>(const Request&, Response&)> forward;
  // Ends the call, so that `read` and `write` fail.
  absl::FunctionRef<void(const absl::Status&)> abort;
};

// Reads requests on this thread, while another commits the answers and passes them to `write` in
// order. That one decides whatever is read when it is free, and this one each full group. Reading
// pauses while 4,096 answers are unsent. Returns when `read` or `write` has failed, and all that
// was read is decided and committed. Without memory it aborts, and answers nothing more.
template <typename Request, typename Response>
void ServeItems(Markets& markets, CallMeter& meter, StreamEnds<Request, Response> ends);

}  // namespace matcher::server
