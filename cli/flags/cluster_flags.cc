#include "cli/flags/cluster_flags.h"

#include "absl/strings/ascii.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "server/storage/nats/nats_store.h"
#include "server/storage/postgres/postgres_store.h"

namespace matcher::cli {
namespace {

constexpr char kPostgresForm[] = "postgresql://USER@HOST:PORT,.../DATABASE";
constexpr char kNatsForm[] = "nats://HOST:PORT,...";

}  // namespace

void ClusterFlags::Declare(Flags& flags, bool migrating) {
  // A section with no heading is hidden from the help. These flags are still parsed, so that an old
  // NATS command line gets migration advice instead of an unknown-flag error.
  flags.Section("");
  flags.Add("--cluster-replicas N", replicas_, "");
  if (migrating) flags.Section("For --from nats://...");
  flags.Add("--nats-creds FILE", nats_.credentials, "A NATS credentials file");
  flags.Add("--nats-tls-ca FILE", nats_.tls_authorities,
            "Use TLS to NATS, and trust these authorities");
  flags.Add("--nats-tls-cert FILE", nats_.tls_certificate, "A certificate to show to NATS");
  flags.Add("--nats-tls-key FILE", nats_.tls_key, "Its private key");

  flags.Section("Cluster");
  flags.Add("--cluster URL", url_, kPostgresForm);
  flags.Add("--cluster-name NAME", name_, "Keeps clusters in one store apart. Default " + name_);
  flags.Add("--accept-data-loss", accept_data_loss_,
            "Allow a PostgreSQL with fsync off, or with standbys of which none is synchronous");
}

bool ClusterFlags::given() const {
  return url_ || name_ != kDefaultName || accept_data_loss_ || any_for_nats();
}

// No error shows a URL, since one may hold a password.
absl::Status ClusterFlags::Check(const std::optional<std::string>& source) const {
  if (!url_) return Invalid("a cluster needs --cluster ", kPostgresForm);
  if (cluster::IsNatsUrl(*url_)) {
    return Invalid(
        "--cluster takes only PostgreSQL, since NATS acknowledges what is on no disk; to move a "
        "cluster, stop its servers and run `matcher migrate --from ",
        kNatsForm, " --cluster ", kPostgresForm, "`, with its --cluster-name and --nats flags");
  }
  if (!cluster::IsPostgresUrl(*url_)) return Invalid("--cluster takes a URL like ", kPostgresForm);
  if (source && cluster::IsNatsUrl(*source)) return absl::OkStatus();
  if (source && !cluster::IsPostgresUrl(*source))
    return Invalid("--from takes a URL like ", kPostgresForm, " or ", kNatsForm);
  if (!any_for_nats()) return absl::OkStatus();
  return Invalid(
      "--cluster-replicas and the --nats flags are only for `migrate --from nats://...`; "
      "PostgreSQL "
      "takes its settings in the URL, such as ?sslmode=verify-full&sslrootcert=FILE");
}

absl::StatusOr<cluster::ClusterStore> ClusterFlags::Open(bool insecure) const {
  // A secret that was made from a file usually ends in a newline.
  const std::string url(absl::StripTrailingAsciiWhitespace(url_.value_or("")));
  return cluster::OpenPostgresStore(url, name_,
                                    {.accept_data_loss = accept_data_loss_, .insecure = insecure});
}

absl::StatusOr<cluster::SourceStore> ClusterFlags::OpenSource(const std::string& url,
                                                              bool insecure) const {
  if (cluster::IsNatsUrl(url)) return cluster::OpenNatsStore(url, name_, nats_);
  // Accept unsafe durability settings here, since they must not block migrating away.
  ASSIGN_OR_RETURN(
      const cluster::ClusterStore store,
      cluster::OpenPostgresStore(url, name_, {.accept_data_loss = true, .insecure = insecure}));
  const auto renewals = [leases = store.leases]() -> absl::StatusOr<uint64_t> {
    ASSIGN_OR_RETURN(const cluster::LeaseRegister::Entry entry, leases->Get());
    return entry.revision;
  };
  return cluster::SourceStore{store.journal, renewals};
}

}  // namespace matcher::cli
