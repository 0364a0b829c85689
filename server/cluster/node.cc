#include "server/cluster/node.h"

#include <chrono>
#include <utility>
#include <vector>

#include "grpcpp/server_context.h"
#include "matcher/base/errors.h"
#include "matcher/base/parallel.h"
#include "matcher/base/status_macros.h"

namespace matcher::cluster {
namespace {

using Clock = std::chrono::steady_clock;

constexpr std::chrono::milliseconds kPoll(50);
// Long enough for two servers' views to agree again.
constexpr std::chrono::milliseconds kAgreement(600);
// Markets are taken when the view changes. This finds any that `migrate` has added since.
constexpr std::chrono::seconds kRescan(5);
constexpr size_t kLoadingThreads = 8;

}  // namespace

Node::Node(std::shared_ptr<LeaseRegister> leases, Tls peer_tls, const ServerLimits& limits)
    : membership_(std::move(leases)),
      peers_(std::move(peer_tls), limits.watchers + limits.threads) {}

bool Node::Owns(const std::string& market) const {
  if (!join_started_) return true;
  const std::shared_ptr<const View> view = membership_.view();
  return view != nullptr && !leaving_ && view->OwnerOf(market) == address();
}

absl::Status Node::Join(const std::string& address, server::Markets& markets, Journal& journal) {
  markets_ = &markets;
  join_started_ = true;
  DropOthers();
  RETURN_IF_ERROR(At("cannot join the cluster", membership_.Join(address)));
  follower_ = std::thread([this] { FollowView(); });
  keeper_ = std::thread([this, &journal] { KeepMarkets(journal); });
  // Until then they may claim its markets back, and calls would fail.
  membership_.AwaitWelcome();
  return absl::OkStatus();
}

void Node::Leave() {
  if (!keeper_.joinable()) return;
  membership_.Leave();
  leaving_ = true;
  follower_.join();
  keeper_.join();
  DropOthers();
}

absl::StatusOr<std::string> Node::Route(const std::string& market,
                                        const grpc::ServerContextBase& caller) const {
  const bool forwarded = caller.client_metadata().contains(kForwardedKey);
  for (const Clock::time_point limit = Clock::now() + kAgreement;;
       std::this_thread::sleep_for(kPoll)) {
    const std::shared_ptr<const View> view = membership_.view();
    if (view == nullptr || view->servers.empty())
      return absl::UnavailableError(
          "this server cannot renew its lease: NATS is out of reach, or has no quorum");
    std::string owner = view->OwnerOf(server::MarketName(market));
    if (owner == address()) return "";
    if (!forwarded) return owner;
    if (leaving_ || Clock::now() > limit) return server::Moved(server::MarketName(market));
  }
}

std::vector<std::pair<std::string, std::string>> Node::Elsewhere() const {
  std::vector<std::pair<std::string, std::string>> markets;
  const std::shared_ptr<const View> view = membership_.view();
  if (view == nullptr) return markets;
  const std::lock_guard lock(names_mutex_);
  for (const std::string& name : names_) {
    if (std::string owner = view->OwnerOf(name); owner != address())
      markets.emplace_back(name, std::move(owner));
  }
  return markets;
}

void Node::FollowView() {
  for (bool fresh = true; !leaving_; std::this_thread::sleep_for(kPoll)) {
    const std::shared_ptr<const View> view = membership_.view();
    peers_.KeepOnly(view != nullptr ? *view : View{});
    if (std::exchange(fresh, view != nullptr) != (view != nullptr)) markets_->SetAvailable(fresh);
  }
}

void Node::KeepMarkets(Journal& journal) {
  View settled;  // The view whose markets are all here.
  for (Clock::time_point rescan; !leaving_; std::this_thread::sleep_for(kPoll)) {
    const std::shared_ptr<const View> view = membership_.view();
    const bool changed = view == nullptr || *view != settled;
    if (!changed && Clock::now() < rescan) continue;
    DropOthers();
    settled = view != nullptr && TakeMarkets(journal, changed).ok() ? *view : View{};
    rescan = Clock::now() + kRescan;
  }
}

// A market must be loaded even if nobody calls, for its deadlines and batches. With `confirm`, this
// also finds out if one was in other hands meanwhile, which its watchers would never notice.
absl::Status Node::TakeMarkets(Journal& journal, bool confirm) {
  ASSIGN_OR_RETURN(const std::vector<std::string> names, journal.ListMarkets());
  {
    const std::lock_guard lock(names_mutex_);
    names_ = names;
  }
  std::atomic<bool> all = true;
  RETURN_IF_ERROR(ParallelFor(names.size(), kLoadingThreads, [&](size_t i) {
    if (!Owns(names[i])) return absl::OkStatus();
    const bool held = markets_->Held(names[i]) != nullptr;
    const auto market = markets_->Find(names[i]);
    const absl::Status status =
        market.ok() && held && confirm ? (*market)->Confirm() : market.status();
    if (absl::IsUnavailable(status))
      all = false;  // Damage, though, would not pass by trying again.
    return absl::OkStatus();
  }));
  return all ? absl::OkStatus() : absl::UnavailableError("some markets are not loaded");
}

void Node::DropOthers() {
  for (std::string name; markets_->After(name) != nullptr;) {
    if (!Owns(name)) markets_->Drop(name);
  }
}

}  // namespace matcher::cluster
