#pragma once

#include <memory>

#include "server/cluster/peers.h"
#include "server/transport/watch_stream.h"

namespace matcher::cluster {

// Passes a watch on to the market's owner, and its pages back, one at a time and unread.
server::WatchStream* RelayWatch(server::WatchStream::Context context,
                                std::unique_ptr<Peers::Call> call, v1::WatchEventsRequest request);

}  // namespace matcher::cluster
