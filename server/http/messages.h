// What a request's headers say, and the headers of a response.
#pragma once

#include <boost/beast/http/fields.hpp>
#include <boost/beast/http/message.hpp>
#include <optional>
#include <string>
#include <string_view>

#include "server/http/http_server.h"

namespace matcher::server::http {

using RequestHead = boost::beast::http::request_header<>;

std::string_view MethodOf(const RequestHead& head);
std::string_view PathOf(const RequestHead& head);
std::string_view HeaderOf(const RequestHead& head, std::string_view name);
std::string ParameterOf(const RequestHead& head, std::string_view name);

HttpResponse Refusal(int status, std::string_view why);
// The answer to bytes that the parser refused, of which `input` holds the unparsed ones.
HttpResponse RefusalOfBytes(const boost::system::error_code& error, std::string_view input);
// The answer to a request that no handler may see, if this is one.
std::optional<HttpResponse> RefusalOf(const RequestHead& head, bool local_hosts_only);

// The status line and the headers. `framing` is further whole header lines.
std::string HeadOf(const HttpResponse& response, std::string_view framing);

}  // namespace matcher::server::http
