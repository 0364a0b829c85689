#include "server/hosting/markets.h"

#include <algorithm>
#include <thread>
#include <utility>
#include <vector>

#include "matcher/base/checks.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "proto/convert/config.h"

namespace matcher::server {
namespace {

constexpr double kMaintenanceInterval = 0.5;
// The clock's task is scheduled alongside the markets' tasks, and no market has an empty name.
constexpr char kClockTask[] = "";
// Deleted markets stay for their request window, up to this many for each live one allowed.
constexpr size_t kTombstonesPerMarket = 10;

// At least two, so that one market's slow turn or large batch delays no other's.
int TickThreads() {
  return static_cast<int>(std::clamp(std::thread::hardware_concurrency(), 2U, 16U));
}

}  // namespace

const std::string& MarketName(const std::string& given) {
  static const std::string& default_name = *new std::string(kDefaultMarketName);
  return given.empty() ? default_name : given;
}

Markets::Markets(Journal& journal, HostingOptions options,
                 std::function<bool(const std::string&)> owns, Threads threads)
    : options_(std::move(options)),
      steady_time_(threads == Threads::kOwn ? SteadyTime : options_.clock),
      clock_(options_),
      memory_(options_.limits.memory_bytes),
      host_{
          .journal = journal,
          .options = options_,
          .clock = clock_,
          .memory = memory_,
          .tick_at = [this](const std::string& name, double time) { ticks_.RunAt(name, time); },
          .maintain = [this](const std::string& name) { maintenance_.RunAt(name, steady_time_()); },
          .solve = [this](const std::string& name) { solves_.RunAt(name, steady_time_()); },
          .set_available = [this](bool available) { SetAvailable(available); },
          .commit_latencies = commit_latencies_,
          .solve_latencies = solve_latencies_,
          .owns = std::move(owns),
          .run_batch = [this](const std::string& name) { batches_.RunAt(name, steady_time_()); }},
      solves_(steady_time_, threads == Threads::kOwn ? TickThreads() / 2 : 0,
              [this](const std::string& name) {
                GiveWayToOtherThreads();
                if (const auto market = Held(name)) market->Solve();
              }),
      batches_(steady_time_, threads == Threads::kOwn ? TickThreads() : 0,
               [this](const std::string& name) {
                 if (const auto market = Held(name)) market->RunBatch();
               }),
      ticks_(host_.options.clock, threads == Threads::kOwn ? TickThreads() : 0,
             [this](const std::string& name) {
               if (const auto market = Held(name)) market->Tick();
             }),
      maintenance_(steady_time_, threads == Threads::kOwn ? 1 : 0,
                   [this](const std::string& name) { Maintain(name); }) {
  maintenance_.RunAt(kClockTask, steady_time_());
}

// The schedulers' tasks call each other, so all stop before any is destroyed.
Markets::~Markets() {
  ticks_.Stop();
  batches_.Stop();
  maintenance_.Stop();
  solves_.Stop();
}

void Markets::RunDue() {
  for (Scheduler* scheduler : {&solves_, &batches_, &ticks_, &maintenance_}) scheduler->RunDue();
}

absl::Status Markets::Load() {
  const std::lock_guard lock(create_mutex_);  // One that is still loading must not be retired.
  ASSIGN_OR_RETURN(const std::vector<std::string> names, host_.journal.ListMarkets());
  for (const std::string& name : names) {
    const std::shared_ptr<HostedMarket> market = Add(name);
    if (absl::Status status = market->Load(); !status.ok() && !market->unloadable()) return status;
    host_.maintain(name);
  }
  return absl::OkStatus();
}

absl::StatusOr<std::shared_ptr<HostedMarket>> Markets::Find(const std::string& name) {
  RETURN_IF_ERROR(CheckAtMost("market", name.size(), kMaxIdBytes, "bytes"));
  if (host_.journal.shared()) return Claim(MarketName(name));
  if (std::shared_ptr<HostedMarket> market = Held(MarketName(name))) return market;
  return NoSuchMarket(MarketName(name));
}

std::shared_ptr<HostedMarket> Markets::Held(const std::string& name) const {
  const std::shared_lock lock(mutex_);
  const auto found = markets_.find(name);
  return found != markets_.end() ? found->second : nullptr;
}

absl::StatusOr<std::shared_ptr<HostedMarket>> Markets::Claim(const std::string& name) {
  std::shared_ptr<HostedMarket> market = Held(name);
  if (market == nullptr) {
    if (!host_.owns(name)) return Moved(name);
    if (const std::shared_lock lock(mutex_);
        markets_.size() / (kTombstonesPerMarket + 1) >= limits().markets) {
      return absl::ResourceExhaustedError("the server holds too many names of markets; try later");
    }
    market = Add(name);
  }
  RETURN_IF_ERROR(market->Load());
  return market;
}

void Markets::Drop(const std::string& name) {
  if (const std::shared_ptr<HostedMarket> market = Held(name)) Forget(name, market);
}

void Markets::Forget(const std::string& name, const std::shared_ptr<HostedMarket>& market) {
  if (host_.journal.shared()) market->Abandon();
  const std::unique_lock lock(mutex_);
  if (const auto found = markets_.find(name); found != markets_.end() && found->second == market) {
    ticks_.Cancel(name);
    markets_.erase(found);
  }
}

std::shared_ptr<HostedMarket> Markets::After(std::string& name) const {
  const std::shared_lock lock(mutex_);
  const auto next = markets_.upper_bound(name);
  if (next == markets_.end()) return nullptr;
  name = next->first;
  return next->second;
}

absl::Status Markets::Create(const std::string& name,
                             absl::FunctionRef<absl::Status(HostedMarket&)> create) {
  const std::lock_guard lock(create_mutex_);
  RETURN_IF_ERROR(CheckRoomFor(name));
  ASSIGN_OR_RETURN(const std::shared_ptr<HostedMarket> market,
                   host_.journal.shared() ? Claim(name) : Add(name));
  absl::Status status = create(*market);
  host_.maintain(name);
  return status;
}

std::shared_ptr<HostedMarket> Markets::Add(const std::string& name) {
  const std::unique_lock lock(mutex_);
  if (const auto found = markets_.find(name); found != markets_.end()) return found->second;
  maintenance_.RunAt(name, steady_time_() + kMaintenanceInterval);
  return markets_.emplace(name, std::make_shared<HostedMarket>(host_, name)).first->second;
}

absl::Status Markets::CheckRoomFor(const std::string& name) const {
  const size_t limit = limits().markets;
  const std::shared_lock lock(mutex_);
  const auto found = markets_.find(name);
  if (markets_.size() < limit || (found != markets_.end() && found->second->exists()))
    return absl::OkStatus();
  const auto live = static_cast<size_t>(
      std::ranges::count_if(markets_, [](const auto& entry) { return entry.second->exists(); }));
  if (live >= limit)
    return absl::ResourceExhaustedError(
        absl::StrCat("the server is at its limit of ", limit, " markets"));
  if (found == markets_.end() && (markets_.size() - live) / kTombstonesPerMarket >= limit) {
    return absl::ResourceExhaustedError(absl::StrCat("the server is at its limit of ",
                                                     limit * kTombstonesPerMarket,
                                                     " recently deleted markets; try later"));
  }
  return absl::OkStatus();
}

void Markets::Maintain(const std::string& name) {
  if (name == kClockTask) {
    clock_.Poll();
    return maintenance_.RunAt(name, steady_time_() + kMaintenanceInterval / 2);
  }
  const std::shared_ptr<HostedMarket> market = Held(name);
  if (market == nullptr) return;
  market->Maintain();
  if (!market->exists()) {
    const std::unique_lock create_lock(create_mutex_, std::try_to_lock);
    if (create_lock && market->Retire()) return Forget(name, market);
  }
  maintenance_.RunAt(name, steady_time_() + kMaintenanceInterval);
}

void Markets::WatchHealth(std::function<void(bool healthy)> listener) {
  const std::lock_guard lock(health_mutex_);
  health_listener_ = std::move(listener);
  if (health_listener_) health_listener_(unavailable_ == 0);
}

void Markets::SetAvailable(bool available) {
  const std::lock_guard lock(health_mutex_);
  unavailable_ += available ? -1 : 1;
  if (health_listener_) health_listener_(unavailable_ == 0);
}

}  // namespace matcher::server
