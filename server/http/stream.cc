#include "server/http/stream.h"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <openssl/err.h>
#include <openssl/pem.h>
#include <poll.h>
#include <sys/socket.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <new>
#include <utility>

namespace matcher::server::http {
namespace {

using Bio = std::unique_ptr<BIO, int (*)(BIO*)>;
using Certificate = std::unique_ptr<X509, void (*)(X509*)>;

template <typename T>
T* Allocated(T* pointer) {
  if (pointer == nullptr) throw std::bad_alloc();
  return pointer;
}

Bio Reader(const std::string& text) {
  return {Allocated(BIO_new_mem_buf(text.data(), static_cast<int>(text.size()))), BIO_free};
}

int NoPassword(char*, int, int, void*) { return 0; }

std::vector<Certificate> ParseCertificates(const std::string& text) {
  std::vector<Certificate> all;
  const Bio reader = Reader(text);
  while (Certificate next{PEM_read_bio_X509(reader.get(), nullptr, NoPassword, nullptr), X509_free})
    all.push_back(std::move(next));
  return all;
}

bool MustWait() { return errno == EAGAIN || errno == EINTR; }

// OpenSSL's own socket writer would raise SIGPIPE. The BIO's data is the Socket.
const BIO_METHOD* QuietWriter() {
  static const BIO_METHOD* const kMethod = [] {
    BIO_METHOD* method = Allocated(BIO_meth_new(BIO_TYPE_SOURCE_SINK, "quiet socket"));
    BIO_meth_set_write(method, [](BIO* bio, const char* data, int size) {
      const int socket = static_cast<Stream::Socket*>(BIO_get_data(bio))->native_handle();
      const ssize_t sent = send(socket, data, size, MSG_NOSIGNAL);
      BIO_clear_retry_flags(bio);
      if (sent < 0 && MustWait()) BIO_set_retry_write(bio);
      return static_cast<int>(sent);
    });
    BIO_meth_set_ctrl(method, [](BIO*, int command, long, void*) -> long {
      return command == BIO_CTRL_FLUSH ? 1 : 0;
    });
    return method;
  }();
  return kMethod;
}

Stream::Result PlainResult(ssize_t returned) {
  if (returned >= 0) return {.bytes = static_cast<size_t>(returned)};
  return {MustWait() ? Stream::Outcome::kOk : Stream::Outcome::kBroken};
}

}  // namespace

absl::StatusOr<std::shared_ptr<SSL_CTX>> MakeTlsContext(const Tls& tls) {
  if (tls.certificate.empty()) return std::shared_ptr<SSL_CTX>();
  const std::shared_ptr<SSL_CTX> owner(Allocated(SSL_CTX_new(TLS_server_method())), SSL_CTX_free);
  SSL_CTX* context = owner.get();
  SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION);
  SSL_CTX_set_cipher_list(context, "ECDHE+AESGCM:ECDHE+CHACHA20");
  // A resumed session would not have the client's intermediates, which revocation looks at.
  SSL_CTX_set_options(context, SSL_OP_NO_TICKET | SSL_OP_NO_RENEGOTIATION);
  SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
  SSL_CTX_set_num_tickets(context, 0);
  SSL_CTX_set_mode(context, SSL_MODE_RELEASE_BUFFERS | SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER);
  SSL_CTX_set_read_ahead(context, 1);

  const std::vector<Certificate> chain = ParseCertificates(tls.certificate);
  const std::unique_ptr<EVP_PKEY, void (*)(EVP_PKEY*)> key(
      PEM_read_bio_PrivateKey(Reader(tls.key).get(), nullptr, NoPassword, nullptr), EVP_PKEY_free);
  bool usable = !chain.empty() && key && SSL_CTX_use_certificate(context, chain[0].get()) == 1 &&
                SSL_CTX_use_PrivateKey(context, key.get()) == 1 &&
                SSL_CTX_check_private_key(context) == 1;
  for (size_t i = 1; i < chain.size(); ++i)
    usable = usable && SSL_CTX_add1_chain_cert(context, chain[i].get()) == 1;
  const std::vector<Certificate> authorities = ParseCertificates(tls.authorities);
  for (const Certificate& authority : authorities) {
    X509_STORE_add_cert(SSL_CTX_get_cert_store(context), authority.get());
    SSL_CTX_add_client_CA(context, authority.get());
  }
  ERR_clear_error();
  if (!usable) return absl::InvalidArgumentError("the TLS certificate or its key is not usable");
  if (tls.authorities.empty()) return owner;
  if (authorities.empty())
    return absl::InvalidArgumentError("the clients' authorities hold no PEM certificate");
  SSL_CTX_set_verify(context, SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT, nullptr);
  return owner;
}

Stream::Stream(Socket socket, SSL_CTX* tls) : socket_(std::move(socket)) {
  // Nothing else would show that the client of a quiet watch has vanished.
  const int on = 1;
  setsockopt(socket_.native_handle(), SOL_SOCKET, SO_KEEPALIVE, &on, sizeof(on));
#ifdef TCP_KEEPIDLE
  const int seconds = 30;
  for (const int option : {TCP_KEEPIDLE, TCP_KEEPINTVL})
    setsockopt(socket_.native_handle(), IPPROTO_TCP, option, &seconds, sizeof(seconds));
#endif
  if (tls == nullptr) return;
  tls_.reset(Allocated(SSL_new(tls)));
  SSL_set0_rbio(tls_.get(), Allocated(BIO_new_socket(socket_.native_handle(), BIO_NOCLOSE)));
  BIO* writer = Allocated(BIO_new(QuietWriter()));
  BIO_set_data(writer, &socket_);
  BIO_set_init(writer, 1);
  SSL_set0_wbio(tls_.get(), writer);
  SSL_set_accept_state(tls_.get());
}

bool Stream::handshaking() const { return tls_ && !SSL_is_init_finished(tls_.get()); }

bool Stream::buffered() const { return tls_ && SSL_has_pending(tls_.get()); }

bool Stream::HungUp() {
  pollfd watched{socket_.native_handle(), 0, 0};
#ifdef POLLRDHUP
  watched.events = POLLRDHUP;
#endif
  return poll(&watched, 1, 0) > 0;
}

std::string Stream::Certificates() const {
  if (!tls_) return "";
  const Certificate own(SSL_get_peer_certificate(tls_.get()), X509_free);
  if (!own) return "";
  const Bio text(Allocated(BIO_new(BIO_s_mem())), BIO_free);
  bool whole = PEM_write_bio_X509(text.get(), own.get()) == 1;
  const STACK_OF(X509)* rest = SSL_get_peer_cert_chain(tls_.get());
  for (int i = 0; i < static_cast<int>(sk_X509_num(rest)); ++i)
    whole = whole && PEM_write_bio_X509(text.get(), sk_X509_value(rest, i)) == 1;
  if (!whole) throw std::bad_alloc();
  char* data = nullptr;
  const size_t size = BIO_get_mem_data(text.get(), &data);
  return {data, size};
}

Stream::Result Stream::TlsResult(int returned) {
  if (returned > 0) return {.bytes = static_cast<size_t>(returned)};
  const int error = SSL_get_error(tls_.get(), returned);
  const int reason = ERR_GET_REASON(ERR_peek_error());
  ERR_clear_error();
  if (error == SSL_ERROR_WANT_READ || error == SSL_ERROR_WANT_WRITE) return {};
  if (error == SSL_ERROR_ZERO_RETURN) return {Outcome::kEnd};
  if (error != SSL_ERROR_SSL || !handshaking()) return {Outcome::kBroken};
  tls_.reset();
  return {reason == SSL_R_HTTP_REQUEST ? Outcome::kNotTls : Outcome::kBadTls};
}

Stream::Result Stream::Read(std::span<char> buffer) {
  if (!tls_) {
    const ssize_t got = recv(socket_.native_handle(), buffer.data(), buffer.size(), 0);
    return got == 0 ? Result{Outcome::kEnd} : PlainResult(got);
  }
  ERR_clear_error();
  const Result result =
      TlsResult(SSL_read(tls_.get(), buffer.data(), static_cast<int>(buffer.size())));
  read_needs_room_ = tls_ && result.bytes == 0 && SSL_want_write(tls_.get());
  return result;
}

Stream::Result Stream::Write(std::span<const Pieces::value_type> pieces, size_t offset) {
  if (tls_) {
    std::array<char, SSL3_RT_MAX_PLAIN_LENGTH> record;
    size_t size = 0;
    for (size_t i = 0; i < pieces.size() && size < record.size(); ++i)
      size += pieces[i]->copy(&record[size], record.size() - size, std::exchange(offset, 0));
    ERR_clear_error();
    return TlsResult(SSL_write(tls_.get(), record.data(), static_cast<int>(size)));
  }
  std::array<iovec, 256> parts;
  const size_t count = std::min(parts.size(), pieces.size());
  for (size_t i = 0; i < count; ++i, offset = 0)
    parts[i] = {const_cast<char*>(pieces[i]->data()) + offset, pieces[i]->size() - offset};
  msghdr message{};
  message.msg_iov = parts.data();
  message.msg_iovlen = count;
  return PlainResult(sendmsg(socket_.native_handle(), &message, MSG_NOSIGNAL));
}

void Stream::Shutdown() {
  if (tls_) SSL_shutdown(tls_.get());
  ERR_clear_error();
  tls_.reset();
  read_needs_room_ = false;
  shutdown(socket_.native_handle(), SHUT_WR);
}

void Stream::Close() {
  tls_.reset();
  boost::system::error_code ignored;
  socket_.close(ignored);
}

}  // namespace matcher::server::http
