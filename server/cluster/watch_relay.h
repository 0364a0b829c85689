#pragma once

#include <memory>

#include "matcher/v1/matcher.pb.h"
#include "server/cluster/peers.h"
#include "server/transport/watch_stream.h"

namespace matcher::cluster {

// Forwards a watch to the market's owner, and relays the pages one at a time without parsing them.
server::WatchStream* RelayWatch(server::WatchStream::Context context,
                                std::unique_ptr<Peers::Call> call,
                                const v1::WatchEventsRequest& request);

}  // namespace matcher::cluster
