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
  // Reads the next request, or returns nothing at the end of the stream. If the result has an error
  // status, that status becomes the item's answer.
  absl::FunctionRef<std::optional<Received>(Request&)> read;
  // Takes a serialized Response. `more` says that the next follows at once, so the two can share a
  // packet.
  absl::FunctionRef<bool(std::string, bool more)> write;
  // Forwards a request whose market is elsewhere, and returns its outcome. Returns nothing if the
  // request must be decided here.
  absl::FunctionRef<std::optional<absl::Status>(const Request&, Response&)> forward;
  // Ends the call, so that `read` and `write` fail.
  absl::FunctionRef<void(const absl::Status&)> abort;
};

// Reads requests on the calling thread, while a writer thread commits the answers and passes them
// to `write` in order. The writer decides pending requests whenever it is idle, and the reader
// decides each full group. Reading pauses while 4,096 answers are unsent. Returns once `read` or
// `write` has failed and everything that was read is decided and committed. If memory runs out, it
// calls `abort` and answers nothing more.
template <typename Request, typename Response>
void ServeItems(Markets& markets, CallMeter& meter, StreamEnds<Request, Response> ends);

}  // namespace matcher::server
