// The memory journal behind a disk that a test can stall, break or damage.
#pragma once

#include <atomic>
#include <cstdint>
#include <memory>
#include <new>
#include <string>
#include <utility>
#include <vector>

#include "server/storage/memory/memory_journal.h"

namespace matcher {

class FaultyJournal final : public Journal {
 public:
  enum class Fault { kNone, kLosesWrites, kKeepsWritesButFails };

  void Stall() { stalled_ = true; }
  void Resume() {
    stalled_ = false;
    stalled_.notify_all();
  }

  absl::Status Reset(const std::string& market, uint64_t next,
                     std::vector<std::string> parts) override {
    return Commit([&] { return real_->Reset(market, next, std::move(parts)); });
  }
  absl::Status Append(const std::string& market, uint64_t next,
                      std::vector<std::string> records) override {
    return Commit([&] { return real_->Append(market, next, std::move(records)); });
  }
  absl::Status Probe(const std::string&) override {
    return fault == Fault::kNone ? absl::OkStatus() : DiskFull();
  }
  absl::StatusOr<std::vector<std::string>> Read(const std::string& market, uint64_t index,
                                                size_t max_bytes) override {
    ++reads;
    if (starves_reads) throw std::bad_alloc();
    auto records = real_->Read(market, index, max_bytes);
    if (records.ok() && damaged_index >= index && damaged_index - index < records->size())
      (*records)[damaged_index - index] = "\xff";
    return records;
  }
  absl::Status WriteSnapshotPart(const std::string& market, SnapshotPart part) override {
    return refuses_snapshots ? DiskFull() : real_->WriteSnapshotPart(market, std::move(part));
  }
  absl::StatusOr<std::vector<std::string>> ListMarkets() override { return real_->ListMarkets(); }
  absl::StatusOr<Extent> GetExtent(const std::string& market) override {
    return real_->GetExtent(market);
  }
  absl::StatusOr<std::string> ReadSnapshotPart(const std::string& market,
                                               uint64_t number) override {
    return real_->ReadSnapshotPart(market, number);
  }
  absl::Status Trim(const std::string& market, uint64_t index) override {
    return real_->Trim(market, index);
  }

  std::atomic<Fault> fault = Fault::kNone;
  std::atomic<bool> refuses_snapshots = false;
  std::atomic<bool> starves_reads = false;
  std::atomic<uint64_t> damaged_index = UINT64_MAX;
  std::atomic<int> commits = 0;      // Begun, whether or not they ended.
  std::atomic<int> lost_commit = 0;  // Its number among those.
  std::atomic<int> reads = 0;

 private:
  static absl::Status DiskFull() { return absl::ResourceExhaustedError("the disk is full"); }

  template <typename Write>
  absl::Status Commit(Write write) {
    const bool lost = ++commits == lost_commit;
    stalled_.wait(true);
    const Fault now = lost ? Fault::kLosesWrites : fault.load();
    const absl::Status status = now == Fault::kLosesWrites ? absl::OkStatus() : write();
    return now == Fault::kNone ? status : DiskFull();
  }

  std::unique_ptr<Journal> real_ = NewMemoryJournal();
  std::atomic<bool> stalled_ = false;
};

}  // namespace matcher
