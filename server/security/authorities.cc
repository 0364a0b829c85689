#include "server/security/authorities.h"

#include <cstddef>
#include <memory>
#include <new>

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "openssl/err.h"
#include "openssl/pem.h"
#include "openssl/x509.h"

namespace matcher {
namespace {

constexpr size_t kMaxVerdicts = 4096;

template <typename Object>
using Owned = std::unique_ptr<Object, void (*)(Object*)>;

template <typename Object>
Owned<Object> Own(Object* object, void (*free)(Object*)) {
  if (object == nullptr) throw std::bad_alloc();
  return {object, free};
}

Owned<STACK_OF(X509)> ReadCertificates(const std::string& pem) {
  auto all = Own(
      sk_X509_new_null(), +[](STACK_OF(X509) * done) { sk_X509_pop_free(done, X509_free); });
  const auto text = Own(BIO_new_mem_buf(pem.data(), static_cast<int>(pem.size())), BIO_vfree);
  while (X509* next = PEM_read_bio_X509(text.get(), nullptr, nullptr, nullptr))
    sk_X509_push(all.get(), next);
  ERR_clear_error();  // The end of the text counts as one.
  return all;
}

// Dates are for the handshake to check.
bool IsSignedBy(const std::string& chain, const std::string& authorities) {
  const auto presented = ReadCertificates(chain);
  const auto trusted = ReadCertificates(authorities);
  const auto context = Own(X509_STORE_CTX_new(), X509_STORE_CTX_free);
  X509* leaf = sk_X509_value(presented.get(), 0);
  if (leaf == nullptr || X509_STORE_CTX_init(context.get(), nullptr, leaf, presented.get()) != 1)
    return false;
  X509_STORE_CTX_set0_trusted_stack(context.get(), trusted.get());
  X509_STORE_CTX_set_flags(context.get(), X509_V_FLAG_NO_CHECK_TIME | X509_V_FLAG_PARTIAL_CHAIN);
  const bool verified = X509_verify_cert(context.get()) == 1;
  ERR_clear_error();
  return verified;
}

}  // namespace

bool Authorities::Replace(const std::string& trusted) {
  const std::lock_guard lock(mutex_);
  if (trusted == trusted_) return false;
  if (!absl::StrContains(earlier_, trusted_)) absl::StrAppend(&earlier_, trusted_, "\n");
  trusted_ = trusted;
  verdicts_.clear();
  return true;
}

bool Authorities::IsRevoked(const std::string& chain) {
  const std::lock_guard lock(mutex_);
  if (const auto known = verdicts_.find(chain); known != verdicts_.end()) return known->second;
  if (verdicts_.size() == kMaxVerdicts) verdicts_.clear();
  return verdicts_[chain] = !IsSignedBy(chain, trusted_) && IsSignedBy(chain, earlier_);
}

}  // namespace matcher
