#include "cli/flags/tls_files.h"

#include <cstddef>
#include <memory>

#include "absl/cleanup/cleanup.h"
#include "cli/io/files.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "openssl/err.h"
#include "openssl/pem.h"
#include "openssl/x509.h"

namespace matcher::cli {
namespace {

constexpr size_t kMaxPemBytes = size_t{4} << 20;

template <typename Object>
using Owned = std::unique_ptr<Object, void (*)(Object*)>;

Owned<BIO> StreamOf(const std::string& text) {
  return {BIO_new_mem_buf(text.data(), static_cast<int>(text.size())), BIO_free_all};
}

// Stops OpenSSL from prompting for a passphrase on the terminal.
int NoPassphrase(char*, int, int, void*) { return -1; }

// Validates every certificate in the file, and returns the first.
absl::StatusOr<Owned<X509>> ReadCertificates(const std::string& path, std::string& text) {
  ASSIGN_OR_RETURN(text, ReadTextFile(path, kMaxPemBytes));
  const Owned<BIO> stream = StreamOf(text);
  const auto next = [&] {
    return Owned<X509>(PEM_read_bio_X509(stream.get(), nullptr, NoPassphrase, nullptr), X509_free);
  };
  Owned<X509> first = next();
  if (first == nullptr) return Invalid(path, ": it has no certificate in PEM format");
  while (next() != nullptr) {
  }
  if (ERR_GET_REASON(ERR_peek_last_error()) != PEM_R_NO_START_LINE)
    return Invalid(path, ": a certificate after the first is damaged");
  return first;
}

absl::Status ReadIdentity(const TlsFiles& files, Tls& tls) {
  ASSIGN_OR_RETURN(const Owned<X509> certificate,
                   ReadCertificates(files.certificate, tls.certificate));
  if (X509_cmp_current_time(X509_get0_notAfter(certificate.get())) < 0)
    return Invalid(files.certificate, ": the certificate has expired");
  RETURN_IF_ERROR(CheckOnlyOwnerWrites(files.key));
  ASSIGN_OR_RETURN(tls.key, ReadTextFile(files.key, kMaxPemBytes));
  const Owned<EVP_PKEY> key(
      PEM_read_bio_PrivateKey(StreamOf(tls.key).get(), nullptr, NoPassphrase, nullptr),
      EVP_PKEY_free);
  if (key == nullptr)
    return Invalid(files.key, ": it has no private key in PEM format without a passphrase");
  if (X509_check_private_key(certificate.get(), key.get()) != 1)
    return Invalid(files.key, ": it is not the key of the certificate in ", files.certificate);
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<Tls> TlsFiles::Read() const {
  if (certificate.empty() != key.empty()) return Invalid("--tls-cert and --tls-key go together");
  // gRPC would take what is left in this thread's queue for errors of its own.
  const absl::Cleanup forget_errors = [] { ERR_clear_error(); };
  Tls tls;
  if (!certificate.empty()) RETURN_IF_ERROR(ReadIdentity(*this, tls));
  if (!authorities.empty())
    RETURN_IF_ERROR(ReadCertificates(authorities, tls.authorities).status());
  return tls;
}

}  // namespace matcher::cli
