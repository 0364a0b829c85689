#include "cli/flags/cluster_flags.h"

#include <algorithm>
#include <climits>

#include "matcher/base/errors.h"
#include "server/storage/nats/nats_store.h"
#include "server/storage/postgres/postgres_store.h"

namespace matcher::cli {

void ClusterFlags::Declare(Flags& flags) {
  flags.Section("Cluster");
  flags.Add("--cluster URLS", url_,
            "postgresql://USER@HOST:PORT,.../DATABASE, or nats://HOST:PORT,...");
  flags.Add("--cluster-name NAME", options_.name,
            "Keeps clusters in one store apart. Default " + options_.name);
  flags.Add("--cluster-replicas N", replicas_,
            absl::StrCat("Copies that a new cluster on NATS keeps. Default ", replicas_));
  flags.Add("--nats-creds FILE", options_.credentials, "A NATS credentials file");
  flags.Add("--nats-tls-ca FILE", options_.tls_authorities,
            "Use TLS to NATS, and trust these authorities");
  flags.Add("--nats-tls-cert FILE", options_.tls_certificate, "A certificate to show to NATS");
  flags.Add("--nats-tls-key FILE", options_.tls_key, "Its private key");
}

bool ClusterFlags::given() const {
  const ClusterFlags defaults;
  return url_ || replicas_ != defaults.replicas_ || options_ != defaults.options_;
}

absl::StatusOr<cluster::ClusterStore> ClusterFlags::Open() const {
  if (!url_ || url_->empty()) return Invalid("a cluster needs --cluster URLS");
  return Open(*url_);
}

absl::StatusOr<cluster::ClusterStore> ClusterFlags::Open(const std::string& url) const {
  if (cluster::IsPostgresUrl(url)) return cluster::OpenPostgresStore(url, options_.name);
  cluster::NatsOptions options = options_;
  options.urls = url;
  options.replicas = static_cast<int>(std::min<uint64_t>(replicas_, INT_MAX));
  return cluster::OpenNatsStore(options);
}

absl::Status ClusterFlags::CheckAllApply() const {
  const ClusterFlags defaults;
  if (!url_ || !cluster::IsPostgresUrl(*url_) ||
      (replicas_ == defaults.replicas_ && options_ == cluster::NatsOptions{.name = options_.name}))
    return absl::OkStatus();
  return Invalid(
      "--cluster-replicas and the --nats flags are for NATS; PostgreSQL takes its settings in the "
      "URL, such as ?sslmode=verify-full&sslrootcert=FILE");
}

}  // namespace matcher::cli
