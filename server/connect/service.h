#pragma once

#include <functional>

#include "server/http/http_server.h"
#include "server/rpc/dispatcher.h"

namespace matcher::server {

// The table of methods in the Connect protocol, with /healthz and /readyz. `dispatcher` must
// outlive the handler.
HttpServer::Handler ConnectHandler(Dispatcher& dispatcher, std::function<bool()> ready);

}  // namespace matcher::server
