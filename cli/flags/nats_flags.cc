#include "cli/flags/nats_flags.h"

#include <algorithm>
#include <climits>

#include "matcher/base/errors.h"

namespace matcher::cli {

void NatsFlags::Declare(Flags& flags) {
  flags.Section("Cluster");
  flags.Add("--cluster URLS", urls_, "NATS servers with JetStream: nats://HOST:PORT,...");
  flags.Add("--cluster-name NAME", options_.name,
            "Keeps clusters on one NATS apart. Default " + options_.name);
  flags.Add("--cluster-replicas N", replicas_,
            absl::StrCat("Copies that a new cluster keeps. Default ", replicas_));
  flags.Add("--nats-creds FILE", options_.credentials, "A NATS credentials file");
  flags.Add("--nats-tls-ca FILE", options_.tls_authorities,
            "Use TLS to NATS, and trust these authorities");
  flags.Add("--nats-tls-cert FILE", options_.tls_certificate, "A certificate to show to NATS");
  flags.Add("--nats-tls-key FILE", options_.tls_key, "Its private key");
}

bool NatsFlags::given() const {
  const NatsFlags defaults;
  return urls_ || replicas_ != defaults.replicas_ || options_ != defaults.options_;
}

absl::StatusOr<cluster::NatsStore> NatsFlags::Open() const {
  if (!urls_ || urls_->empty()) return Invalid("a cluster needs --cluster URLS");
  cluster::NatsOptions options = options_;
  options.urls = *urls_;
  options.replicas = static_cast<int>(std::min<uint64_t>(replicas_, INT_MAX));
  return cluster::OpenNatsStore(options);
}

}  // namespace matcher::cli
