// ArriveStream, free of gRPC.
#pragma once

#include <optional>

#include "absl/functional/function_ref.h"
#include "matcher/v1/matcher.pb.h"
#include "server/hosting/markets.h"
#include "server/hosting/meters.h"

namespace matcher::server {

// Gives the outcome of a request that is for another server, and else nothing.
using ForwardArrival = absl::FunctionRef<std::optional<absl::Status>(const v1::ArriveStreamRequest&,
                                                                     v1::ArriveStreamResponse&)>;

// Decides each request that `read` gives, on this thread, while another thread commits the answers
// and passes them to `write` in order. `more` says that the next answer follows at once, so the two
// can share a packet. Reading pauses while 4,096 answers are unsent. Returns when `read` or `write`
// has returned false, and all that was decided is committed.
void ServeArrivals(Markets& markets, CallMeter& meter, ForwardArrival forward,
                   absl::FunctionRef<bool(v1::ArriveStreamRequest&)> read,
                   absl::FunctionRef<bool(const v1::ArriveStreamResponse&, bool more)> write);

}  // namespace matcher::server
