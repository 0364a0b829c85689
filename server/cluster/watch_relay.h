#pragma once

#include <memory>
#include <string>

#include "google/protobuf/message.h"
#include "server/cluster/peers.h"
#include "server/transport/watch_stream.h"

namespace matcher::cluster {

// Forwards a watch to the market's owner as a call of `path`, and relays the pages one at a time
// without parsing them.
void RelayWatch(server::WatchStream::Context context, std::unique_ptr<Peers::Call> call,
                const std::string& path, const google::protobuf::Message& request);

}  // namespace matcher::cluster
