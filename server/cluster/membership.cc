#include "server/cluster/membership.h"

#include <algorithm>
#include <sstream>
#include <utility>

#include "absl/strings/str_cat.h"
#include "matcher/base/random.h"
#include "matcher/base/stable_hash.h"
#include "matcher/base/status_macros.h"

namespace matcher::cluster {
namespace {

using std::chrono::milliseconds;

constexpr milliseconds kRenewal(200);
// A server stops answering before the others would drop it.
constexpr milliseconds kStale(1500);
constexpr milliseconds kLease(1900);
constexpr int kTries = 8;

// As text: the generation, then a line of "ADDRESS BEAT" for each server.
struct Roster {
  explicit Roster(const std::string& text) {
    std::istringstream words(text);
    words >> generation;
    std::string address;
    for (uint64_t beat = 0; words >> address >> beat;) beats[address] = beat;
  }

  std::string ToString() const {
    std::string text = absl::StrCat(generation, "\n");
    for (const auto& [address, beat] : beats) absl::StrAppend(&text, address, " ", beat, "\n");
    return text;
  }

  uint64_t generation = 0;
  std::map<std::string, uint64_t> beats;
};

}  // namespace

std::string View::OwnerOf(const std::string& market) const {
  const auto weight = [key = StableHash(market)](const std::string& server) {
    return Random(StableHash(server), key).Bits();
  };
  return servers.empty() ? "" : *std::ranges::max_element(servers, {}, weight);
}

absl::Status Membership::Join(std::string address) {
  address_ = std::move(address);
  const Clock::time_point limit = Clock::now() + std::chrono::seconds(15);  // Outlasts a failover.
  for (absl::Status status; !(status = Renew(/*staying=*/true)).ok();
       std::this_thread::sleep_for(kRenewal)) {
    if (Clock::now() > limit) return status;
  }
  thread_ = std::thread([this] {
    // Of two renewals that race, one must try again. An uneven pace keeps that rare.
    Random random(StableHash(address_), 0);
    const auto pause = [&] { return kRenewal * (0.5 + random.Uniform()); };
    std::unique_lock lock(mutex_);
    while (!stopped_.wait_for(lock, pause(), [&] { return stopping_; })) {
      lock.unlock();
      Renew(/*staying=*/true).IgnoreError();  // The view goes stale if it keeps failing.
      lock.lock();
    }
  });
  return absl::OkStatus();
}

absl::Status Membership::RenewAs(std::string address) {
  address_ = std::move(address);
  return Renew(/*staying=*/true);
}

void Membership::AwaitWelcome() const {
  const Clock::time_point limit = Clock::now() + kLease + 2 * kRenewal;
  while (!welcomed_ && Clock::now() < limit) std::this_thread::sleep_for(milliseconds(10));
}

void Membership::Leave() {
  if (!thread_.joinable()) return;
  {
    const std::lock_guard lock(mutex_);
    stopping_ = true;
  }
  stopped_.notify_one();
  thread_.join();
  Renew(/*staying=*/false).IgnoreError();  // If this fails, the lease expires by itself.
}

std::shared_ptr<const View> Membership::view() const {
  const std::lock_guard lock(mutex_);
  return now() - renewed_ < kStale ? view_ : nullptr;
}

absl::Status Membership::trouble() const {
  const std::lock_guard lock(mutex_);
  return trouble_;
}

absl::Status Membership::Renew(bool staying) {
  absl::Status status = TryRenew(staying);
  for (int tries = 1; tries < kTries && absl::IsAborted(status); ++tries)
    status = TryRenew(staying);
  const std::lock_guard lock(mutex_);
  trouble_ = status;
  return status;
}

absl::Status Membership::TryRenew(bool staying) {
  const Clock::time_point start = now();
  // While this server could not renew, the others may not have been able to either.
  if (view() == nullptr) sightings_.clear();
  ASSIGN_OR_RETURN(const LeaseRegister::Entry entry, leases_->Get());
  Roster roster(entry.value);
  std::map<std::string, Sighting> sightings;
  // A server that starts again on its old address within its lease counts as a change too.
  bool changed = !staying || !roster.beats.contains(address_) || view_ == nullptr;
  for (const auto& [address, beat] : std::exchange(roster.beats, {})) {
    const auto seen = sightings_.find(address);
    const Sighting sighting = seen != sightings_.end() && seen->second.beat == beat
                                  ? seen->second
                                  : Sighting{beat, now()};
    if (address == address_) continue;
    if (start - sighting.since > kLease) {
      changed = true;
    } else {
      roster.beats[address] = beat;
      sightings[address] = sighting;
    }
  }
  if (staying) roster.beats[address_] = entry.revision;
  if (changed) ++roster.generation;
  RETURN_IF_ERROR(leases_->Set(roster.ToString(), entry.revision));

  sightings_ = std::move(sightings);
  auto view = std::make_shared<View>(View{roster.generation});
  for (const auto& [address, beat] : roster.beats) view->servers.push_back(address);
  const std::lock_guard lock(mutex_);
  if (view_ == nullptr) revision_before_joining_ = entry.revision;
  view_ = std::move(view);
  renewed_ = start;
  // A beat is the revision that its server had read, so a later one means that it has seen this
  // server.
  welcomed_ = std::ranges::all_of(
      sightings_, [&](const auto& other) { return other.second.beat > revision_before_joining_; });
  return absl::OkStatus();
}

}  // namespace matcher::cluster
