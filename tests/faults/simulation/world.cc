#include "tests/faults/simulation/world.h"

#include <deque>
#include <optional>
#include <utility>

#include "absl/strings/str_cat.h"
#include "matcher/base/parallel.h"
#include "matcher/base/status_macros.h"
#include "server/cluster/membership.h"
#include "server/cluster/ownership.h"
#include "tests/faults/simulation/allocations.h"
#include "tests/faults/simulation/traders.h"

namespace matcher::simulation {
namespace {

using Clock = cluster::Membership::Clock;

constexpr double kFaultySeconds = 25;
// Long enough for every stay and offer to end.
constexpr double kCalmSeconds = 10;
// Longer than the markets' request_window.
constexpr double kOutageSeconds = 700;
constexpr double kStartOfTime = 1'700'000'000;

// What a server loses in a crash.
struct Process {
  Process(Wire& wire, std::unique_ptr<Journal> its_journal, HostingOptions options,
          std::function<Clock::time_point()> steady_clock)
      : journal(std::move(its_journal)),
        membership(RegisterOver(wire), std::move(steady_clock)),
        ownership(membership, /*loading_threads=*/1),
        markets(
            *journal, std::move(options),
            [this](const std::string& name) { return ownership.Owns(name); },
            server::Markets::Threads::kCallers) {}

  std::unique_ptr<Journal> journal;
  cluster::Membership membership;
  cluster::Ownership ownership;
  server::Markets markets;
  std::vector<Traders::Item> items;
  double next_renewal = 0;
};

class World {
 public:
  World(uint64_t seed, Bug bug, std::ostream& transcript)
      : random_(seed),
        bug_(bug),
        shared_(seed % 4 != 0),
        jumps_(seed % 3 == 0),
        thin_slices_(seed % 5 == 0),
        traders_(
            seed, transcript,
            [this](absl::FunctionRef<absl::Status()> work) { return Serve(work); },
            [this] { return kStartOfTime + now_ + outages_; }),
        transcript_(transcript) {
    for (int i = 0; i < (shared_ ? 3 : 1); ++i) machines_.emplace_back(*this, absl::StrCat("s", i));
  }

  void Run() {
    UntilEach([&](server::Markets& markets, const std::string& name) {
      return Traders::Create(markets, name).ok();
    });
    // Some runs are nearly calm, and some seldom get a call through.
    hazard_ = 0.3 + 2.5 * random_.Uniform();
    trading_ = true;
    RunUntil(now_ + kFaultySeconds);
    hazard_ = 0;
    trading_ = false;
    RunUntil(now_ + 6);
    UntilEach([&](server::Markets& markets, const std::string& name) {
      return traders_.Retry(markets, name);
    });
    RunUntil(now_ + kCalmSeconds);
    UntilEach([&](server::Markets& markets, const std::string& name) {
      return traders_.Finish(markets, name);
    });
    transcript_ << "real_time all " << Seconds() << '\n';
  }

 private:
  struct Machine final : Wire {
    Machine(World& its_world, std::string name) : world(its_world), address(std::move(name)) {}

    absl::StatusOr<Contents*> Read() override {
      if (dying || world.now_ < cut_off_until) return absl::UnavailableError("out of reach");
      return &world.store_.contents();
    }
    absl::Status Send(Write write, const std::string& appending) override {
      return world.Carry(*this, std::move(write), appending);
    }

    World& world;
    const std::string address;
    std::unique_ptr<Process> process;
    bool busy = false;   // In the midst of a call, further up the stack.
    bool dying = false;  // It has crashed there, so nothing more gets in or out.
    double idle_until = 0;
    double cut_off_until = 0;
    double lag = 0;   // Of its steady clock, which may stop while it is frozen.
    double skew = 0;  // Of its wall clock.
    double jump = 0;  // Added to that for a while.
    double jump_until = 0;
  };

  bool Strikes(double chance, const char* fault) {
    if (random_.Uniform() >= chance * hazard_) return false;
    transcript_ << "fault " << fault << '\n';
    return true;
  }

  int64_t Seconds() const { return static_cast<int64_t>(kStartOfTime + now_ + outages_); }

  absl::Status Serve(absl::FunctionRef<absl::Status()> work) {
    const bool fails = random_.Uniform() < 0.02 * hazard_;
    // Most calls allocate some tens of times, and a reload thousands.
    const uint64_t number = fails ? 1 + random_.Below(uint64_t{8} << random_.Below(8)) : 0;
    absl::Status status;
    bool threw = true;
    bool failed = false;
    {
      const FailingAllocation failing(number);
      Guarded([&] {
        status = work();
        threw = false;
        return absl::OkStatus();
      }).IgnoreError();
      failed = failing.has_failed();
    }
    if (failed) transcript_ << "fault failed_allocation\n";
    return threw ? absl::UnavailableError("out of memory") : status;
  }

  // All servers are killed or frozen for a long time.
  void Outage() {
    transcript_ << "outage all " << Seconds() << ' ';
    outages_ += kOutageSeconds;
    transcript_ << Seconds() << '\n';
    for (Machine& machine : machines_) machine.dying |= random_.Below(2) == 0;
  }

  void RunUntil(double end) {
    while (now_ < end) Step();
  }

  template <typename Attempt>
  void UntilEach(Attempt attempt) {
    for (const std::string& name : Traders::Names()) {
      const double give_up = now_ + 30;
      for (Machine* owner = nullptr;
           (owner = OwnerByHearsay(name)) == nullptr || !attempt(owner->process->markets, name);
           Step()) {
        if (now_ < give_up) continue;
        transcript_ << "stuck " << name << '\n';
        return;
      }
    }
  }

  bool CanRun(const Machine& machine) const { return !machine.busy && now_ >= machine.idle_until; }

  // As a call finds it: through any server, and only if the one named agrees.
  Machine* OwnerByHearsay(const std::string& name) {
    Machine& entry = machines_[random_.Below(machines_.size())];
    if (!CanRun(entry) || entry.process == nullptr) return nullptr;
    if (!shared_) return &entry;
    const auto view = entry.process->membership.view();
    for (Machine& machine : machines_) {
      if (view != nullptr && view->OwnerOf(name) == machine.address && CanRun(machine) &&
          machine.process != nullptr && machine.process->ownership.Owns(name))
        return &machine;
    }
    return nullptr;
  }

  void Step() {
    now_ += 0.1 * random_.Uniform();
    if (!late_writes_.empty() && random_.Below(20) == 0) {
      store_.Apply(late_writes_.front()).IgnoreError();  // Nobody waits for it any more.
      late_writes_.pop_front();
    }
    if (Strikes(0.002, "full_disk")) full_until_ = now_ + 2 * random_.Uniform();
    if (Strikes(0.002, "power_cut")) CutPower();
    // After a jump a market's time may lag, and so fall within an outage.
    if (!jumps_ && Strikes(0.001, "outage")) Outage();
    for (Machine& machine : machines_) {
      if (CanRun(machine)) On(machine, [&] { LookAfter(machine); });
    }
    const std::string& name = Traders::Names()[random_.Below(Traders::Names().size())];
    if (Machine* owner = trading_ ? OwnerByHearsay(name) : nullptr) {
      On(*owner, [&] {
        traders_.Act(owner->process->markets, name,
                     [&] { return !owner->dying && !Strikes(0.01, "lost_answer"); });
      });
    }
  }

  void CutPower() {
    store_.LosePower(random_.Uniform());
    if (!shared_) machines_.front().dying = true;
  }

  template <typename Work>
  void On(Machine& machine, Work work) {
    machine.busy = true;
    if (!machine.dying) work();
    while (machine.process != nullptr && !machine.process->items.empty()) {
      const Traders::Item item = std::move(machine.process->items.back());
      machine.process->items.pop_back();
      const absl::Status commit = bug_ == Bug::kAnswersBeforeCommit
                                      ? item.decision.status
                                      : item.market->Await(item.decision);
      traders_.EndItem(item, machine.dying ? absl::UnavailableError("") : commit);
    }
    if (std::exchange(machine.dying, false)) {
      machine.process.reset();
      machine.idle_until = now_ + 4 * random_.Uniform();
    }
    machine.busy = false;
  }

  void Boot(Machine& machine) {
    machine.jump_until = 0;  // A server that starts has nothing to hold its wall clock against.
    const auto wall_clock = [&] {
      return kStartOfTime + now_ + outages_ + machine.skew +
             (now_ < machine.jump_until ? machine.jump : 0);
    };
    HostingOptions options{.retention = {.snapshot_bytes = 1500},
                           .clock = [&] { return now_ + outages_; },
                           .wall_clock = wall_clock,
                           .slice_steps = thin_slices_ ? 1 : HostingOptions().slice_steps,
                           .warn = [](const absl::Status&) {}};
    machine.process = std::make_unique<Process>(
        machine, JournalOver(machine, store_, shared_, bug_), std::move(options), [&] {
          return Clock::time_point(std::chrono::hours(1)) +
                 std::chrono::duration_cast<Clock::duration>(
                     std::chrono::duration<double>(now_ + outages_ - machine.lag));
        });
    // As the folder does when it opens, this first syncs what the last process left.
    Process& process = *machine.process;
    if (!shared_ &&
        !(process.journal->Probe("").ok() && Serve([&] { return process.markets.Load(); }).ok()))
      machine.dying = true;
  }

  void LookAfter(Machine& machine) {
    if (machine.process == nullptr) return Boot(machine);
    if (Strikes(0.001, "crash")) machine.dying = true;
    if (Strikes(0.001, "clock_step")) machine.skew = 2 * random_.Uniform() - 1;
    if (jumps_ && Strikes(0.003, "clock_jump")) {
      machine.jump = random_.Below(2) == 0 ? 3600 : -3600;
      machine.jump_until = now_ + 10 * random_.Uniform();
    }
    if (shared_ && Strikes(0.001, "partition"))
      machine.cut_off_until = now_ + 5 * random_.Uniform();
    if (shared_ && Strikes(0.002, "freeze_with_clock")) {
      const double length = 6 * random_.Uniform();
      machine.idle_until = now_ + length;
      machine.lag += length;
      machine.process->next_renewal += length;
      return;
    }
    Process& process = *machine.process;
    if (shared_ && now_ >= process.next_renewal) {
      process.next_renewal = now_ + 0.25 * (0.5 + random_.Uniform());
      process.membership.RenewAs(machine.address).IgnoreError();  // Its view goes stale.
    }
    Serve([&] {
      if (shared_) process.ownership.Keep(process.markets);
      process.markets.RunDue();
      return absl::OkStatus();
    }).IgnoreError();
  }

  // The others go on meanwhile.
  void MaybeFreeze() {
    if (Strikes(0.002, "freeze_in_commit")) RunUntil(now_ + 5 * random_.Uniform());
  }

  absl::Status Carry(Machine& machine, Write write, const std::string& appending) {
    const FailingAllocation none(0);  // What follows is the world's work, and not this server's.
    // Only the first to wait commits, so a call that comes meanwhile joins the next group. Under
    // thin slices it might wait for this very commit, which one thread cannot do.
    if (!appending.empty() && trading_ && !thin_slices_ && random_.Below(4) == 0) {
      Process& process = *machine.process;
      if (auto market = process.markets.Held(appending))
        process.items.push_back(traders_.BeginItem(std::move(market), appending));
    }
    MaybeFreeze();
    RETURN_IF_ERROR(machine.Read().status());
    if (now_ < full_until_) return absl::ResourceExhaustedError("the disk is full");
    absl::Status unknown = absl::DeadlineExceededError("no answer");
    if (Strikes(0.003, "lost_write")) return unknown;
    if (shared_ && Strikes(0.003, "late_write")) {
      late_writes_.push_back(std::move(write));
      return unknown;
    }
    RETURN_IF_ERROR(store_.Apply(write));
    if (Strikes(0.003, "unsynced_write")) {
      if (random_.Below(2) == 0) CutPower();
      return unknown;
    }
    if (bug_ != Bug::kAnswersBeforeSync || random_.Below(20) == 0) store_.Sync();
    if (Strikes(0.001, "crash_in_commit")) machine.dying = true;
    MaybeFreeze();
    return machine.dying || Strikes(0.003, "unknown_outcome") ? unknown : absl::OkStatus();
  }

  Random random_;
  const Bug bug_;
  const bool shared_;
  const bool jumps_;
  const bool thin_slices_;  // Calls then go between the steps of due work.
  Traders traders_;
  std::ostream& transcript_;
  Store store_;
  std::deque<Write> late_writes_;
  std::deque<Machine> machines_;
  double now_ = 0;
  double outages_ = 0;  // Real time is this much later than `now_`.
  double hazard_ = 0;
  double full_until_ = 0;
  bool trading_ = false;
};

}  // namespace

void Simulate(uint64_t seed, Bug bug, std::ostream& transcript) {
  World(seed, bug, transcript).Run();
}

}  // namespace matcher::simulation
