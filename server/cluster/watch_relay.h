#pragma once

#include <memory>

#include "grpcpp/support/server_callback.h"
#include "server/cluster/peers.h"

namespace matcher::cluster {

// Passes a watch on to the market's owner, one page at a time. The reactor deletes itself.
grpc::ServerWriteReactor<v1::WatchEventsResponse>* RelayWatch(
    std::unique_ptr<Peers::Call> call, const v1::WatchEventsRequest& request);

}  // namespace matcher::cluster
