#include "server/storage/nats/nats_store.h"

#include <algorithm>
#include <utility>

#include "absl/strings/escaping.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "server/storage/journal_checks.h"
#include "server/storage/nats/stored_market.h"
#include "server/storage/nats/stream.h"

namespace matcher::cluster {
namespace {

// A market's key is this and its name in base64url.
constexpr char kKeyPrefix[] = "m_";

class NatsJournal final : public Journal {
 public:
  explicit NatsJournal(nats::Stream stream) : stream_(std::move(stream)) {}

  // It includes names that were only claimed, and those of markets that are forgotten.
  absl::StatusOr<std::vector<std::string>> ListMarkets() override {
    ASSIGN_OR_RETURN(const auto counts, stream_.Counts(">"));
    std::vector<std::string> names;
    for (const auto& [key, messages] : counts) {
      if (!key.starts_with(kKeyPrefix) ||
          !absl::WebSafeBase64Unescape(key.substr(sizeof kKeyPrefix - 1), &names.emplace_back()))
        return absl::DataLossError(absl::StrCat("the journal has a foreign subject ", Quote(key)));
    }
    std::ranges::sort(names);
    return names;
  }

  absl::Status Claim(const std::string& market) override {
    Release(name_);
    absl::StatusOr<nats::StoredMarket> stored =
        nats::ReadMarket(stream_, kKeyPrefix + absl::WebSafeBase64Escape(market));
    if (absl::IsDataLoss(stored.status())) {
      return absl::DataLossError(
          absl::StrCat(stored.status().message(), "; if the stream ", stream_.name(),
                       " has other replicas, stop the NATS server that leads it, and try again"));
    }
    ASSIGN_OR_RETURN(market_, std::move(stored));
    name_ = market;
    return absl::OkStatus();
  }

  void Release(const std::string& /*market*/) override { market_ = {}; }

  absl::StatusOr<Extent> GetExtent(const std::string& market) override {
    return market == name_ ? market_.extent : Extent();
  }

  absl::StatusOr<std::vector<std::string>> Read(const std::string& market, uint64_t index,
                                                size_t max_bytes) override {
    if (market != name_) return journal_checks::UnknownMarket(market);
    RETURN_IF_ERROR(journal_checks::CheckRead(index, market_.extent));
    std::vector<std::string> records;
    for (size_t bytes = 0; index < market_.extent.next_index; ++index) {
      const std::string& record = market_.records[index - market_.extent.first_index];
      bytes += record.size();
      if (bytes > max_bytes && !records.empty()) break;
      records.push_back(record);
    }
    return records;
  }

  absl::StatusOr<std::string> ReadSnapshotPart(const std::string& market,
                                               uint64_t number) override {
    if (market != name_) return journal_checks::UnknownMarket(market);
    RETURN_IF_ERROR(journal_checks::CheckPartRead(number, market_.extent));
    return market_.snapshot[number];
  }

  absl::Status Reset(const std::string&, uint64_t, std::vector<std::string>) override {
    return ReadOnly();
  }
  absl::Status Append(const std::string&, uint64_t, std::vector<std::string>) override {
    return ReadOnly();
  }
  absl::Status WriteSnapshotPart(const std::string&, SnapshotPart) override { return ReadOnly(); }
  absl::Status Trim(const std::string&, uint64_t) override { return ReadOnly(); }
  absl::Status Probe(const std::string&) override { return ReadOnly(); }

 private:
  static absl::Status ReadOnly() {
    return absl::FailedPreconditionError("a journal in NATS can only be read");
  }

  const nats::Stream stream_;
  std::string name_;
  nats::StoredMarket market_;
};

}  // namespace

bool IsNatsUrl(std::string_view url) {
  return url.starts_with("nats://") || url.starts_with("tls://");
}

absl::StatusOr<SourceStore> OpenNatsStore(const std::string& urls, const std::string& name,
                                          const NatsOptions& options) {
  RETURN_IF_ERROR(CheckClusterName(name));
  ASSIGN_OR_RETURN(const auto connection, nats::Connection::Open(urls, options));
  const nats::Stream journal(connection, name + "_journal", "matcher." + name + ".journal.");
  const nats::Stream owners(connection, "KV_" + name + "_owners", "$KV." + name + "_owners.");
  const absl::Status found = journal.LastSequence().status();
  if (absl::IsNotFound(found)) {
    return absl::NotFoundError(absl::StrCat("NATS has no stream ", journal.name(),
                                            "; check --cluster-name, and the account"));
  }
  RETURN_IF_ERROR(found);
  // No server runs without this bucket, which holds the leases. A restored backup may lack it.
  const bool has_owners = !absl::IsNotFound(owners.LastSequence().status());
  const auto writes = [journal, owners, has_owners]() -> absl::StatusOr<uint64_t> {
    ASSIGN_OR_RETURN(const uint64_t entries, journal.LastSequence());
    if (!has_owners) return entries;
    ASSIGN_OR_RETURN(const uint64_t renewals, owners.LastSequence());
    return entries + renewals;
  };
  return SourceStore{std::make_shared<NatsJournal>(journal), writes};
}

}  // namespace matcher::cluster
