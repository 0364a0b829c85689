#include "server/storage/nats/connection.h"

#include <fstream>

#include "absl/strings/match.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_split.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"

namespace matcher::nats {
namespace {

constexpr int64_t kReplyMilliseconds = 2000;

template <typename T>
using Owned = std::unique_ptr<T, void (*)(T*)>;

absl::Status Check(natsStatus status) {
  if (status == NATS_OK) return absl::OkStatus();
  return absl::UnavailableError(absl::StrCat("NATS: ", natsStatus_GetText(status)));
}

std::string Body(const natsMsg& message) {
  const int size = natsMsg_GetDataLength(&message);
  return size == 0 ? "" : std::string(natsMsg_GetData(&message), static_cast<size_t>(size));
}

absl::Status SetSecurity(const std::string& urls, const cluster::NatsOptions& given,
                         natsOptions* options) {
  for (const std::string& path :
       {given.credentials, given.tls_authorities, given.tls_certificate, given.tls_key}) {
    if (!path.empty() && !std::ifstream(path)) return Invalid("cannot read ", path);
  }
  if (given.tls_certificate.empty() != given.tls_key.empty())
    return Invalid("a certificate for NATS and its key go together");
  if (!given.credentials.empty()) {
    RETURN_IF_ERROR(Check(
        natsOptions_SetUserCredentialsFromFiles(options, given.credentials.c_str(), nullptr)));
  }
  if (!given.tls_authorities.empty() &&
      natsOptions_LoadCATrustedCertificates(options, given.tls_authorities.c_str()) != NATS_OK) {
    return Invalid(given.tls_authorities, " holds no PEM certificate");
  }
  if (!given.tls_key.empty() &&
      natsOptions_LoadCertificatesChain(options, given.tls_certificate.c_str(),
                                        given.tls_key.c_str()) != NATS_OK) {
    return Invalid(given.tls_certificate, " and ", given.tls_key,
                   " are not a PEM certificate and its key");
  }
  const bool secure =
      absl::StrContains(urls, "tls://") || !given.tls_authorities.empty() || !given.tls_key.empty();
  return secure ? Check(natsOptions_SetSecure(options, true)) : absl::OkStatus();
}

absl::Status SetServers(const std::string& list, natsOptions* options) {
  std::vector<std::string> urls = absl::StrSplit(list, ',');
  std::vector<const char*> pointers;
  for (std::string& url : urls) {
    absl::StripAsciiWhitespace(&url);
    // nats.c would take a missing host for this machine.
    const size_t scheme = url.find("://");
    const size_t user = url.rfind('@');
    size_t host = scheme == std::string::npos ? 0 : scheme + 3;
    if (user != std::string::npos) host = user + 1;
    if (host == url.size() || url[host] == ':') return Invalid("a URL of NATS has no host");
    pointers.push_back(url.c_str());
  }
  return Check(natsOptions_SetServers(options, pointers.data(), static_cast<int>(urls.size())));
}

absl::Status ConnectError(natsStatus status) {
  const std::string text = absl::StrCat("cannot connect to NATS: ", natsStatus_GetText(status));
  switch (status) {
    case NATS_CONNECTION_AUTH_FAILED:
    case NATS_NOT_PERMITTED:
      return absl::UnauthenticatedError(text);
    case NATS_SSL_ERROR:
      return absl::FailedPreconditionError(text + "; check the certificates and the host's name");
    case NATS_SECURE_CONNECTION_WANTED:
    case NATS_SECURE_CONNECTION_REQUIRED:
      return absl::FailedPreconditionError(text);
    case NATS_INVALID_ARG:
      return Invalid("a URL of NATS is not like nats://HOST:PORT");
    default:
      return absl::UnavailableError(text);
  }
}

}  // namespace

absl::StatusOr<std::shared_ptr<Connection>> Connection::Open(const std::string& urls,
                                                             const cluster::NatsOptions& options) {
  natsOptions* settings = nullptr;
  RETURN_IF_ERROR(Check(natsOptions_Create(&settings)));
  const Owned<natsOptions> owned(settings, natsOptions_Destroy);
  RETURN_IF_ERROR(SetServers(urls, settings));
  RETURN_IF_ERROR(SetSecurity(urls, options, settings));
  RETURN_IF_ERROR(Check(natsOptions_SetIgnoreDiscoveredServers(settings, true)));
  RETURN_IF_ERROR(Check(natsOptions_SetSendAsap(settings, true)));
  auto connection = std::make_shared<Connection>();
  const natsStatus status = natsConnection_Connect(&connection->handle_, settings);
  if (status != NATS_OK) return ConnectError(status);
  natsInbox* inbox = nullptr;
  RETURN_IF_ERROR(Check(natsInbox_Create(&inbox)));
  connection->inbox_ = absl::StrCat(inbox, ".");
  natsInbox_Destroy(inbox);
  RETURN_IF_ERROR(Check(natsConnection_SubscribeSync(&connection->replies_, connection->handle_,
                                                     (connection->inbox_ + "*").c_str())));
  return connection;
}

// nats.c 3.4 frees a subscription even while its reader thread is delivering a message to it.
// Closing waits for that thread.
Connection::~Connection() {
  natsConnection_Close(handle_);
  natsSubscription_Destroy(replies_);
  natsConnection_Destroy(handle_);
}

std::vector<std::string> Connection::Request(const std::string& subject,
                                             const std::vector<std::string>& bodies) {
  const uint64_t first = requests_;
  size_t awaited = 0;
  for (const std::string& body : bodies) {
    const std::string reply_to = absl::StrCat(inbox_, requests_++);
    awaited += natsConnection_PublishRequestString(handle_, subject.c_str(), reply_to.c_str(),
                                                   body.c_str()) == NATS_OK;
  }
  std::vector<std::string> replies(bodies.size());
  natsMsg* next = nullptr;
  while (awaited > 0 && natsSubscription_NextMsg(&next, replies_, kReplyMilliseconds) == NATS_OK) {
    const Owned<natsMsg> reply(next, natsMsg_Destroy);
    uint64_t number = 0;
    // A reply to an earlier call may come late.
    if (absl::SimpleAtoi(natsMsg_GetSubject(next) + inbox_.size(), &number) && number >= first &&
        number < requests_) {
      replies[number - first] = Body(*reply);
      --awaited;
    }
  }
  return replies;
}

}  // namespace matcher::nats
