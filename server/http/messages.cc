#include "server/http/messages.h"

#include <arpa/inet.h>

#include <boost/beast/http/error.hpp>
#include <charconv>

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"

namespace matcher::server::http {
namespace {

// Beast and Abseil may each have a string_view of their own.
template <typename To = std::string_view, typename From>
To View(From text) {
  return {text.data(), text.size()};
}

std::string Unescape(absl::string_view text) {
  std::string plain;
  for (size_t i = 0; i < text.size(); ++i) {
    unsigned char byte = 0;
    if (text[i] == '%' && i + 2 < text.size() &&
        std::from_chars(&text[i + 1], &text[i] + 3, byte, 16).ptr == &text[i] + 3) {
      plain += static_cast<char>(byte);
      i += 2;
    } else {
      plain += text[i] == '+' ? ' ' : text[i];
    }
  }
  return plain;
}

// Whether no stranger can own this name in the DNS.
bool IsLocalHost(std::string_view host) {
  if (host.starts_with('[')) return true;
  const std::string name(host.substr(0, host.find(':')));
  in_addr four{};
  return !absl::StrContains(name, '.') || absl::EndsWithIgnoreCase(name, ".localhost") ||
         inet_pton(AF_INET, name.c_str(), &four) == 1;
}

}  // namespace

std::string_view MethodOf(const RequestHead& head) { return View(head.method_string()); }

std::string_view PathOf(const RequestHead& head) {
  std::string_view path = View(head.target());
  path = path.substr(0, path.find('?'));
  if (!path.starts_with("http://") && !path.starts_with("https://")) return path;
  const size_t slash = path.find('/', path.find("//") + 2);
  return slash == std::string_view::npos ? "/" : path.substr(slash);
}

std::string_view HeaderOf(const RequestHead& head, std::string_view name) {
  return View(head[View<boost::beast::string_view>(name)]);
}

std::string ParameterOf(const RequestHead& head, std::string_view name) {
  using Halves = std::pair<absl::string_view, absl::string_view>;
  const Halves target =
      absl::StrSplit(View<absl::string_view>(head.target()), absl::MaxSplits('?', 1));
  for (const absl::string_view part : absl::StrSplit(target.second, '&')) {
    const Halves parameter = absl::StrSplit(part, absl::MaxSplits('=', 1));
    if (View(parameter.first) == name) return Unescape(parameter.second);
  }
  return "";
}

HttpResponse Refusal(int status, std::string_view why) {
  return {status, "text/plain; charset=utf-8", std::string(why) + "\n"};
}

HttpResponse RefusalOfBytes(const boost::system::error_code& error, std::string_view input) {
  if (error == boost::beast::http::error::header_limit)
    return Refusal(431, "The request's headers are over 16 KiB or 128 lines.");
  if (input.starts_with("PRI * HTTP/2"))
    return Refusal(505, "This port speaks HTTP/1.1. gRPC has a port of its own.");
  if (input.starts_with("\x16\x03")) return Refusal(400, "This port has no TLS. Use http://.");
  return Refusal(400, "This is not an HTTP/1.1 request: " + error.message() + ".");
}

std::optional<HttpResponse> RefusalOf(const RequestHead& head, bool local_hosts_only) {
  using boost::beast::http::field;
  // A proxy in front might take such a body to end elsewhere.
  if (const size_t codings = head.count(field::transfer_encoding);
      codings > 0 && (codings > 1 || head.version() < 11 || head.count(field::content_length) > 0 ||
                      !boost::beast::iequals(head[field::transfer_encoding], "chunked"))) {
    return Refusal(400, "Transfer-Encoding must be chunked, in HTTP/1.1, with no Content-Length.");
  }
  if (head.count(field::host) > 1) return Refusal(400, "The request has two Host headers.");
  if (local_hosts_only && !IsLocalHost(View(head[field::host]))) {
    return Refusal(403,
                   "Without tokens, the Host header must be localhost, an IP address or a name "
                   "with no dot, so that no web page can reach this server by a name of its own.");
  }
  return std::nullopt;
}

std::string HeadOf(const HttpResponse& response, std::string_view framing) {
  const auto reason =
      boost::beast::http::obsolete_reason(boost::beast::http::int_to_status(response.status));
  std::string head =
      absl::StrCat("HTTP/1.1 ", response.status, " ", View<absl::string_view>(reason), "\r\n",
                   View<absl::string_view>(framing));
  if (!response.content_type.empty())
    absl::StrAppend(&head, "Content-Type: ", response.content_type, "\r\n");
  for (const auto& [name, value] : response.headers) {
    if (value.find_first_of("\r\n") == std::string::npos)
      absl::StrAppend(&head, name, ": ", value, "\r\n");
  }
  head += "\r\n";
  return head;
}

}  // namespace matcher::server::http
