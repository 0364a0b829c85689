#include "tests/faults/simulation/store.h"

#include <utility>

#include "matcher/base/status_macros.h"

namespace matcher::simulation {
namespace {

using Strings = std::vector<std::string>;

class WiredJournal final : public Journal {
 public:
  WiredJournal(Wire& wire, Store& store, bool shared, Bug bug)
      : wire_(wire), store_(store), shared_(shared), bug_(bug) {}

  absl::StatusOr<Strings> ListMarkets() override {
    ASSIGN_OR_RETURN(Contents * contents, wire_.Read());
    return contents->journal->ListMarkets();
  }
  absl::StatusOr<Extent> GetExtent(const std::string& market) override {
    ASSIGN_OR_RETURN(Journal * journal, View(market));
    return journal->GetExtent(market);
  }
  absl::StatusOr<Strings> Read(const std::string& market, uint64_t index, size_t most) override {
    ASSIGN_OR_RETURN(Journal * journal, View(market));
    return journal->Read(market, index, most);
  }
  absl::StatusOr<std::string> ReadSnapshotPart(const std::string& market,
                                               uint64_t number) override {
    ASSIGN_OR_RETURN(Journal * journal, View(market));
    return journal->ReadSnapshotPart(market, number);
  }

  absl::Status Reset(const std::string& market, uint64_t next, Strings parts) override {
    return wire_.Send(Fenced(market, [=](Journal& j) { return j.Reset(market, next, parts); }));
  }
  absl::Status Append(const std::string& market, uint64_t next, Strings records) override {
    if (bug_ == Bug::kAppendsWithoutCondition) {
      return wire_.Send([=](Contents& contents) {
        Journal& journal = *contents.journal;
        return journal.Append(market, journal.GetExtent(market)->next_index, records);
      });
    }
    const absl::Status status = wire_.Send(
        Fenced(market, [=](Journal& j) { return j.Append(market, next, records); }), market);
    const bool unknown = absl::IsDeadlineExceeded(status);
    return unknown && bug_ == Bug::kTakesUnknownForSuccess ? absl::OkStatus() : status;
  }
  absl::Status WriteSnapshotPart(const std::string& market, SnapshotPart part) override {
    return wire_.Send(
        Fenced(market, [=](Journal& j) { return j.WriteSnapshotPart(market, part); }));
  }
  absl::Status Trim(const std::string& market, uint64_t index) override {
    return wire_.Send(Fenced(market, [=](Journal& j) { return j.Trim(market, index); }));
  }
  absl::Status Probe(const std::string&) override {
    return wire_.Send([](Contents&) { return absl::OkStatus(); });
  }

  bool shared() const override { return shared_; }
  absl::Status Claim(const std::string& market) override {
    Release(market);
    const uint64_t epoch = store_.NewEpoch();
    RETURN_IF_ERROR(wire_.Send([=](Contents& contents) {
      contents.epochs[market] = epoch;
      return absl::OkStatus();
    }));
    claims_[market] = epoch;
    return absl::OkStatus();
  }
  absl::Status Confirm(const std::string& market) override {
    if (!shared_ || bug_ == Bug::kConfirmsWithoutAsking) return absl::OkStatus();
    return wire_.Send(Fenced(market, [](Journal&) { return absl::OkStatus(); }));
  }
  void Release(const std::string& market) override { claims_[market] = UINT64_MAX; }

 private:
  // Without sharing, all epochs stay 0.
  Write Fenced(const std::string& market, const std::function<absl::Status(Journal&)>& change) {
    return [market, change, epoch = claims_[market]](Contents& contents) {
      if (contents.epochs[market] != epoch) return absl::AbortedError("deposed");
      return change(*contents.journal);
    };
  }

  absl::StatusOr<Journal*> View(const std::string& market) {
    ASSIGN_OR_RETURN(Contents * contents, wire_.Read());
    if (contents->epochs[market] != claims_[market]) return absl::UnavailableError("deposed");
    return contents->journal.get();
  }

  Wire& wire_;
  Store& store_;
  const bool shared_;
  const Bug bug_;
  std::map<std::string, uint64_t> claims_;
};

class WiredRegister final : public cluster::LeaseRegister {
 public:
  explicit WiredRegister(Wire& wire) : wire_(wire) {}

  absl::StatusOr<Entry> Get() override {
    ASSIGN_OR_RETURN(Contents * contents, wire_.Read());
    return contents->leases;
  }
  absl::Status Set(const std::string& value, uint64_t revision) override {
    return wire_.Send([=](Contents& contents) {
      if (contents.leases.revision != revision) return absl::AbortedError("stale");
      contents.leases = {value, revision + 1};
      return absl::OkStatus();
    });
  }

 private:
  Wire& wire_;
};

}  // namespace

absl::Status Store::Apply(const Write& write) {
  absl::Status status = write(contents_);
  if (status.ok()) log_.push_back(write);
  return status;
}

void Store::LosePower(double kept_share) {
  const auto unsynced = static_cast<double>(log_.size() - synced_);
  log_.resize(synced_ + static_cast<size_t>(kept_share * unsynced));
  Sync();
  contents_ = {};
  for (const Write& write : log_) write(contents_).IgnoreError();  // Each succeeded before.
}

std::unique_ptr<Journal> JournalOver(Wire& wire, Store& store, bool shared, Bug bug) {
  return std::make_unique<WiredJournal>(wire, store, shared, bug);
}

std::shared_ptr<cluster::LeaseRegister> RegisterOver(Wire& wire) {
  return std::make_shared<WiredRegister>(wire);
}

}  // namespace matcher::simulation
