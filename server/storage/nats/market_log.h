// One claim on one market: its subject of the journal's stream, and its key of the bucket.
#pragma once

#include <atomic>
#include <cstdint>
#include <deque>
#include <map>
#include <mutex>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "server/storage/journal.h"
#include "server/storage/nats/chain_writer.h"
#include "server/storage/nats/entry.h"
#include "server/storage/nats/stream.h"
#include "server/storage/nats/sweeper.h"

namespace matcher::nats {

// A name as one token of a subject, and back.
std::string KeyOf(const std::string& market);
absl::StatusOr<std::string> MarketOf(const std::string& key);

// Thread-safe once it is claimed. The methods are those of Journal. No read waits for a write.
class MarketLog {
 public:
  MarketLog(const Stream& log, const Stream& bucket, Sweeper& sweeper, const std::string& market)
      : log_(log), bucket_(bucket), sweeper_(sweeper), market_(market), key_(KeyOf(market)) {}

  absl::Status Claim();
  absl::Status Confirm();

  absl::Status Reset(uint64_t next_index, std::vector<std::string> snapshot);
  absl::Status Append(uint64_t next_index, std::vector<std::string> records);
  absl::Status WriteSnapshotPart(Journal::SnapshotPart part);
  absl::Status Trim(uint64_t index);
  // As ClusterStore::import, in place of Claim.
  absl::StatusOr<bool> Import(Journal& source);

  Journal::Extent extent() { return head().summary.extent; }
  absl::StatusOr<std::vector<std::string>> Read(uint64_t index, size_t max_bytes);
  absl::StatusOr<std::string> ReadSnapshotPart(uint64_t number);

 private:
  struct Head {
    uint64_t sequence = 0;  // Of the last entry that stands. 0 once the market is forgotten.
    Summary summary;
  };
  // Consecutive records.
  struct Run {
    bool Has(uint64_t wanted) const { return wanted >= index && wanted - index < records.size(); }
    void Add(std::string record);
    void DropFirst();
    std::vector<std::string> Copy(uint64_t from, size_t max_bytes) const;

    uint64_t index = 0;
    std::deque<std::string> records;
    size_t bytes = 0;
  };
  struct Draft {
    uint64_t index = 0;
    uint64_t parts = 0;
    uint64_t after = 0;
  };
  struct PartRead {
    uint64_t snapshot_after = 0;
    uint64_t number = 0;
    uint64_t sequence = 0;
  };

  Head head();

  absl::StatusOr<Head> ExistingHead();

  // These need write_mutex_.
  absl::Status Take(bool only_if_unclaimed);
  absl::Status Write(Entry entry);
  absl::Status Mark(const Summary& summary);
  absl::Status Forget();
  void DropUnneeded();

  // Needs key_mutex_.
  absl::Status Renew();

  // A sequence between two commits, shortly before the record.
  absl::StatusOr<uint64_t> Locate(const Stream& log, const Head& head, uint64_t index);
  void Remember(uint64_t index, uint64_t after);
  absl::StatusOr<Run> Fetch(const Stream& log, const Head& head, uint64_t index, size_t max_bytes);
  // Messages also go missing when a new owner trims them, which is no damage.
  absl::Status Explain(const absl::Status& failure);

  const Stream& log_;
  const Stream& bucket_;
  Sweeper& sweeper_;
  const std::string market_;
  const std::string key_;

  // Mutexes are taken in this order.
  std::mutex key_mutex_;
  Publisher key_writer_{bucket_, key_};
  uint64_t revision_ = 0;  // Any later claim writes the key after this. 0 if none is known.
  std::atomic<uint64_t> renewals_ = 0;  // Begun so far.
  absl::Status last_renewal_;

  std::mutex write_mutex_;
  ChainWriter writer_{log_, key_};
  absl::Status write_failure_;
  Draft draft_;

  std::mutex mutex_;  // Never held over the network.
  Head head_;
  Run newest_;
  Run unread_;                           // The rest of a commit that was too large for one Read.
  std::map<uint64_t, uint64_t> places_;  // Records from this index on are after this sequence.
  PartRead parts_read_;                  // Where a reader of the snapshot goes on.
};

}  // namespace matcher::nats
