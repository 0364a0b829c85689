// The kinds of call in the Connect protocol.
#pragma once

#include <atomic>
#include <memory>

#include "server/connect/call.h"

namespace matcher::server {

// A unary call or a stream of items. Each holds a thread while it is served, and counts itself in
// `threads`, which must outlive it.
std::shared_ptr<ConnectCall> NewBlockingCall(ConnectCall::Parts parts, std::atomic<int>& threads);

// WatchEvents or ReadEvents. It holds no thread.
std::shared_ptr<ConnectCall> NewWatchCall(ConnectCall::Parts parts);

}  // namespace matcher::server
