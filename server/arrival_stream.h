// ArriveStream, free of gRPC.
#pragma once

#include "absl/functional/function_ref.h"
#include "matcher/v1/matcher.pb.h"
#include "server/markets.h"
#include "server/meters.h"

namespace matcher::server {

// Decides each request that `read` gives, on this thread, while another thread commits the answers
// and passes them to `write` in order. `more` says that the next answer follows at once, so the two
// can share a packet. Reading pauses while 4,096 answers are unsent. Returns when `read` or `write`
// has returned false, and all that was decided is committed.
void ServeArrivals(Markets& markets, CallMeter& meter,
                   absl::FunctionRef<bool(v1::ArriveStreamRequest&)> read,
                   absl::FunctionRef<bool(const v1::ArriveStreamResponse&, bool more)> write);

}  // namespace matcher::server
