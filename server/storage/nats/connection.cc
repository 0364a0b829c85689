#include "server/storage/nats/connection.h"

#include <nats/nats.h>

#include <fstream>
#include <mutex>

#include "absl/strings/match.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_split.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "server/storage/nats/subscriptions.h"

namespace matcher::nats {
namespace {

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

std::string Header(natsMsg& message, const char* name) {
  const char* value = nullptr;
  return natsMsgHeader_Get(&message, name, &value) == NATS_OK ? value : "";
}

absl::Status SetReconnection(natsOptions* options) {
  for (const natsStatus status : {
           natsOptions_SetIgnoreDiscoveredServers(options, true),
           natsOptions_SetMaxReconnect(options, -1),
           natsOptions_SetReconnectWait(options, 100),
           natsOptions_SetReconnectJitter(options, 50, 50),
           natsOptions_SetTimeout(options, 1000),
           // A silent server is given up at the third ping.
           natsOptions_SetPingInterval(options, 500),
           natsOptions_SetMaxPingsOut(options, 2),
           natsOptions_SetWriteDeadline(options, 1000),
           // The least: 0 means the default.
           natsOptions_SetReconnectBufSize(options, 1),
           natsOptions_SetFailRequestsOnDisconnect(options, true),
           natsOptions_SetSendAsap(options, true),
       }) {
    RETURN_IF_ERROR(Check(status));
  }
  return absl::OkStatus();
}

absl::Status SetSecurity(const cluster::NatsOptions& given, natsOptions* options) {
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
  const bool secure = absl::StrContains(given.urls, "tls://") || !given.tls_authorities.empty() ||
                      !given.tls_key.empty();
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

class LibraryInbox final : public Inbox {
 public:
  explicit LibraryInbox(Subscriptions::Subscription handle) : handle_(std::move(handle)) {
    natsSubscription_SetPendingLimits(handle_.get(), /*msgLimit=*/64, /*bytesLimit=*/1 << 16);
  }

  std::optional<std::vector<std::string>> Take(const std::vector<const char*>& headers) override {
    natsMsg* next = nullptr;
    natsStatus status = natsSubscription_NextMsg(&next, handle_.get(), 0);
    // The library reports once that it has dropped messages.
    if (status == NATS_SLOW_CONSUMER) status = natsSubscription_NextMsg(&next, handle_.get(), 0);
    if (status != NATS_OK) return std::nullopt;
    const Owned<natsMsg> message(next, natsMsg_Destroy);
    std::vector<std::string> values;
    values.reserve(headers.size());
    for (const char* name : headers) values.push_back(Header(*message, name));
    return values;
  }

  bool closed() const override { return !natsSubscription_IsValid(handle_.get()); }

 private:
  Subscriptions::Subscription handle_;
};

class LibraryConnection final : public Connection {
 public:
  explicit LibraryConnection(natsConnection* handle)
      : handle_(handle), subscriptions_(std::make_shared<Subscriptions>(handle)) {}

  absl::StatusOr<std::string> Request(const std::string& subject, const Headers& headers,
                                      std::string_view body,
                                      std::chrono::milliseconds timeout) override {
    if (!connected()) return absl::UnavailableError("NATS: not connected");
    natsMsg* message = nullptr;
    RETURN_IF_ERROR(Check(natsMsg_Create(&message, subject.c_str(), nullptr, body.data(),
                                         static_cast<int>(body.size()))));
    const Owned<natsMsg> request(message, natsMsg_Destroy);
    for (const auto& [name, value] : headers)
      RETURN_IF_ERROR(Check(natsMsgHeader_Set(request.get(), name, value.c_str())));
    const natsStatus status =
        natsConnection_RequestMsg(&message, handle_, request.get(), timeout.count());
    if (status == NATS_MAX_PAYLOAD)
      return absl::FailedPreconditionError("NATS needs a max_payload of 1 MiB or more");
    RETURN_IF_ERROR(Check(status));
    return Body(*Owned<natsMsg>(message, natsMsg_Destroy));
  }

  std::vector<Reply> RequestAll(const std::string& subject, const std::vector<std::string>& bodies,
                                std::chrono::milliseconds timeout) override {
    std::vector<Reply> replies(bodies.size());
    natsInbox* inbox = nullptr;
    if (!connected() || natsInbox_Create(&inbox) != NATS_OK) return replies;
    const std::string prefix = absl::StrCat(inbox, ".");
    natsInbox_Destroy(inbox);
    Subscriptions::Subscription subscription;
    if (subscriptions_->Add(prefix + "*", subscription) != NATS_OK) return replies;
    for (size_t i = 0; i < bodies.size(); ++i) {
      if (natsConnection_PublishRequestString(handle_, subject.c_str(),
                                              absl::StrCat(prefix, i).c_str(),
                                              bodies[i].c_str()) != NATS_OK) {
        return replies;
      }
    }
    for (size_t left = bodies.size(); left > 0; --left) {
      natsMsg* message = nullptr;
      if (natsSubscription_NextMsg(&message, subscription.get(), timeout.count()) != NATS_OK) break;
      const Owned<natsMsg> reply(message, natsMsg_Destroy);
      size_t i = 0;
      if (absl::SimpleAtoi(natsMsg_GetSubject(message) + prefix.size(), &i) && i < replies.size())
        replies[i] = {Body(*reply), Header(*reply, "Nats-Sequence")};
    }
    return replies;
  }

  absl::StatusOr<std::unique_ptr<Inbox>> Subscribe(const std::string& subject) override {
    if (!connected()) return absl::UnavailableError("NATS: not connected");
    Subscriptions::Subscription subscription;
    RETURN_IF_ERROR(Check(subscriptions_->Add(subject, subscription)));
    return std::make_unique<LibraryInbox>(std::move(subscription));
  }

  bool closed() const { return natsConnection_IsClosed(handle_); }

 private:
  // Otherwise the library would keep a request, and send it when nobody waits for it any more.
  bool connected() const { return natsConnection_Status(handle_) == NATS_CONN_STATUS_CONNECTED; }

  natsConnection* const handle_;
  const std::shared_ptr<Subscriptions> subscriptions_;  // Owns the handle.
};

absl::StatusOr<std::shared_ptr<LibraryConnection>> Connect(const cluster::NatsOptions& options) {
  natsOptions* settings = nullptr;
  RETURN_IF_ERROR(Check(natsOptions_Create(&settings)));
  const Owned<natsOptions> owned(settings, natsOptions_Destroy);
  RETURN_IF_ERROR(SetServers(options.urls, settings));
  RETURN_IF_ERROR(SetReconnection(settings));
  RETURN_IF_ERROR(SetSecurity(options, settings));
  natsConnection* handle = nullptr;
  if (const natsStatus status = natsConnection_Connect(&handle, settings); status != NATS_OK)
    return ConnectError(status);
  return std::make_shared<LibraryConnection>(handle);
}

// nats.c reconnects by itself, but gives up for good after a fatal error, or after the same
// refusal of its credentials twice. This then starts over, and reads their file again.
class LastingConnection final : public Connection {
 public:
  LastingConnection(cluster::NatsOptions options, std::shared_ptr<LibraryConnection> first)
      : options_(std::move(options)), current_(std::move(first)) {}

  absl::StatusOr<std::string> Request(const std::string& subject, const Headers& headers,
                                      std::string_view body,
                                      std::chrono::milliseconds timeout) override {
    return Current()->Request(subject, headers, body, timeout);
  }
  std::vector<Reply> RequestAll(const std::string& subject, const std::vector<std::string>& bodies,
                                std::chrono::milliseconds timeout) override {
    return Current()->RequestAll(subject, bodies, timeout);
  }
  absl::StatusOr<std::unique_ptr<Inbox>> Subscribe(const std::string& subject) override {
    return Current()->Subscribe(subject);
  }

 private:
  using Clock = std::chrono::steady_clock;

  // One caller at a time connects. The others meet the closed connection, and fail at once.
  std::shared_ptr<LibraryConnection> Current() {
    std::unique_lock lock(mutex_);
    if (!current_->closed() || Clock::now() < next_attempt_) return current_;
    next_attempt_ = Clock::time_point::max();
    lock.unlock();
    auto fresh = Connect(options_);
    lock.lock();
    next_attempt_ = Clock::now() + std::chrono::milliseconds(250);
    if (fresh.ok()) current_.swap(*fresh);
    return current_;
  }

  const cluster::NatsOptions options_;
  std::mutex mutex_;
  std::shared_ptr<LibraryConnection> current_;
  Clock::time_point next_attempt_;
};

}  // namespace

absl::StatusOr<std::shared_ptr<Connection>> Connection::Open(const cluster::NatsOptions& options) {
  ASSIGN_OR_RETURN(auto first, Connect(options));
  return std::make_shared<LastingConnection>(options, std::move(first));
}

}  // namespace matcher::nats
