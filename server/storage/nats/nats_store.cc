#include "server/storage/nats/nats_store.h"

#include <algorithm>
#include <map>
#include <mutex>
#include <utility>

#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "server/storage/nats/chain.h"
#include "server/storage/nats/market_log.h"
#include "server/storage/nats/reserve.h"
#include "server/storage/nats/stream.h"

namespace matcher::cluster {
namespace {

using nats::Clock;
using nats::MarketLog;
using nats::Stream;

// NATS closes a connection that sends a subject of about 4 KiB.
constexpr size_t kMaxMarketNameBytes = 1024;

class NatsRegister final : public LeaseRegister {
 public:
  explicit NatsRegister(Stream bucket) : bucket_(std::move(bucket)) {}

  absl::StatusOr<Entry> Get() override {
    ASSIGN_OR_RETURN(nats::Message last, bucket_.Last(kKey, Clock::now() + kPatience));
    return Entry{std::move(last.body), last.sequence};
  }

  absl::Status Set(const std::string& value, uint64_t revision) override {
    return bucket_.Publish(kKey, revision, value, Clock::now() + kPatience).status();
  }

 private:
  static constexpr char kKey[] = "leases";
  static constexpr std::chrono::milliseconds kPatience{800};

  Stream bucket_;
};

class NatsJournal final : public Journal {
 public:
  NatsJournal(Stream log, Stream bucket) : log_(std::move(log)), bucket_(std::move(bucket)) {}

  absl::StatusOr<std::vector<std::string>> ListMarkets() override {
    ASSIGN_OR_RETURN(const auto counts, log_.Counts(nats::Soon()));
    std::vector<std::string> names;
    for (const auto& [key, messages] : counts) {
      if (messages == 1) continue;  // A market has at least a mark and a snapshot.
      ASSIGN_OR_RETURN(names.emplace_back(), nats::MarketOf(key));
    }
    std::sort(names.begin(), names.end());
    return names;
  }

  absl::StatusOr<Extent> GetExtent(const std::string& market) override {
    ASSIGN_OR_RETURN(const auto claim, Find(market));
    return claim->extent();
  }

  absl::Status Reset(const std::string& market, uint64_t next_index,
                     std::vector<std::string> snapshot) override {
    ASSIGN_OR_RETURN(const auto claim, Find(market));
    return reserve_.Note(claim->Reset(next_index, std::move(snapshot)));
  }

  absl::Status Append(const std::string& market, uint64_t next_index,
                      std::vector<std::string> records) override {
    RETURN_IF_ERROR(reserve_.AwaitRoom());
    ASSIGN_OR_RETURN(const auto claim, Find(market));
    return reserve_.Note(claim->Append(next_index, std::move(records)));
  }

  absl::StatusOr<std::vector<std::string>> Read(const std::string& market, uint64_t index,
                                                size_t max_bytes) override {
    ASSIGN_OR_RETURN(const auto claim, Find(market));
    return claim->Read(index, max_bytes);
  }

  absl::Status WriteSnapshotPart(const std::string& market, SnapshotPart part) override {
    // A snapshot lets history be trimmed, and one of a single part fits the reserve.
    if (part.number > 0 || !part.last) RETURN_IF_ERROR(reserve_.AwaitRoom());
    ASSIGN_OR_RETURN(const auto claim, Find(market));
    return reserve_.Note(claim->WriteSnapshotPart(std::move(part)));
  }

  absl::StatusOr<std::string> ReadSnapshotPart(const std::string& market,
                                               uint64_t number) override {
    ASSIGN_OR_RETURN(const auto claim, Find(market));
    return claim->ReadSnapshotPart(number);
  }

  absl::Status Trim(const std::string& market, uint64_t index) override {
    ASSIGN_OR_RETURN(const auto claim, Find(market));
    return reserve_.Note(claim->Trim(index));
  }

  // Only a stream's leader answers this.
  absl::Status Probe(const std::string&) override {
    return log_.Last("probe", Clock::now() + std::chrono::milliseconds(500)).status();
  }

  bool shared() const override { return true; }

  absl::Status Claim(const std::string& market) override {
    Release(market);
    ASSIGN_OR_RETURN(auto claim, NewLog(market));
    RETURN_IF_ERROR(reserve_.Note(claim->Claim()));
    const std::lock_guard lock(mutex_);
    claims_[market] = std::move(claim);
    return absl::OkStatus();
  }

  absl::Status Confirm(const std::string& market) override {
    ASSIGN_OR_RETURN(const auto claim, Find(market));
    return claim->Confirm();
  }

  void Release(const std::string& market) override {
    const std::lock_guard lock(mutex_);
    claims_.erase(market);
  }

  absl::StatusOr<std::shared_ptr<MarketLog>> NewLog(const std::string& market) {
    if (market.size() > kMaxMarketNameBytes) return Invalid("a market's name is too long");
    return std::make_shared<MarketLog>(log_, bucket_, sweeper_, market);
  }

 private:
  absl::StatusOr<std::shared_ptr<MarketLog>> Find(const std::string& market) {
    const std::lock_guard lock(mutex_);
    const auto found = claims_.find(market);
    if (found != claims_.end()) return found->second;
    return absl::UnavailableError(absl::StrCat("market ", Quote(market), " is not claimed here"));
  }

  const Stream log_;
  const Stream bucket_;
  nats::Sweeper sweeper_{log_};
  nats::Reserve reserve_{bucket_};
  std::mutex mutex_;
  std::map<std::string, std::shared_ptr<MarketLog>> claims_;
};

absl::Status CheckOptions(const NatsOptions& options) {
  RETURN_IF_ERROR(CheckClusterName(options.name));
  if (options.replicas < 1 || options.replicas > 5) return Invalid("a cluster has 1 to 5 replicas");
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<ClusterStore> OpenNatsStore(const NatsOptions& options) {
  RETURN_IF_ERROR(CheckOptions(options));
  ASSIGN_OR_RETURN(const auto connection,
                   nats::Persist(nats::Soon(), [&] { return nats::Connection::Open(options); }));
  const std::string& name = options.name;
  const Stream log(connection, name + "_journal", "matcher." + name + ".journal.");
  const Stream bucket(connection, "KV_" + name + "_owners", "$KV." + name + "_owners.");
  const nats::Deadline deadline = Clock::now() + std::chrono::seconds(20);
  RETURN_IF_ERROR(At("cannot open the journal's stream",
                     log.CreateIfMissing(Stream::Kind::kLog, options.replicas, deadline)));
  RETURN_IF_ERROR(At("cannot open the owners' bucket",
                     bucket.CreateIfMissing(Stream::Kind::kBucket, options.replicas, deadline)));
  const auto journal = std::make_shared<NatsJournal>(log, bucket);
  const auto import = [journal](Journal& source,
                                const std::string& market) -> absl::StatusOr<bool> {
    ASSIGN_OR_RETURN(const auto target, journal->NewLog(market));
    return target->Import(source);
  };
  return ClusterStore{journal, std::make_shared<NatsRegister>(bucket), import};
}

}  // namespace matcher::cluster
