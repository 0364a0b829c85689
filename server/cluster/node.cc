#include "server/cluster/node.h"

#include <chrono>
#include <utility>
#include <vector>

#include "matcher/base/errors.h"
#include "matcher/base/parallel.h"
#include "matcher/base/status_macros.h"

namespace matcher::cluster {
namespace {

using Clock = std::chrono::steady_clock;

constexpr std::chrono::milliseconds kPoll(50);
// Long enough for two servers' views to agree again.
constexpr std::chrono::milliseconds kAgreement(600);
constexpr size_t kLoadingThreads = 8;

// The error of an unreachable store names its hosts and roles, which callers must not see.
absl::Status CutOff(const absl::Status& trouble) {
  return absl::UnavailableError(
      absl::StrCat("this server cannot renew its lease: ",
                   absl::IsFailedPrecondition(trouble)
                       ? trouble.message()
                       : "the cluster's store is out of reach, or cannot commit"));
}

}  // namespace

Node::Node(std::shared_ptr<LeaseRegister> leases, Tls peer_tls, const ServerLimits& limits)
    : membership_(std::move(leases)),
      ownership_(membership_, kLoadingThreads),
      peers_(std::move(peer_tls), limits.watchers + limits.threads) {}

bool Node::Owns(const std::string& market) const {
  return !join_started_ || (!leaving_ && ownership_.Owns(market));
}

absl::Status Node::Join(const std::string& address, server::Markets& markets,
                        std::function<void(absl::Status)> cut_off) {
  markets_ = &markets;
  join_started_ = true;
  Ownership::DropAll(*markets_);
  RETURN_IF_ERROR(At("cannot join the cluster", membership_.Join(address)));
  follower_ = std::thread([this, cut_off = std::move(cut_off)] { FollowView(cut_off); });
  keeper_ = std::thread([this] {
    for (; !leaving_; std::this_thread::sleep_for(kPoll)) {
      Guarded([this] {
        ownership_.Keep(*markets_);
        return absl::OkStatus();
      }).IgnoreError();  // What is not settled is tried again.
    }
  });
  // Until the others have seen this server, they may claim its markets back, and calls would fail.
  membership_.AwaitWelcome();
  return absl::OkStatus();
}

void Node::Leave() {
  if (!keeper_.joinable()) return;
  membership_.Leave();
  leaving_ = true;
  follower_.join();
  keeper_.join();
  Ownership::DropAll(*markets_);
}

absl::StatusOr<std::string> Node::Route(const std::string& market, bool forwarded) const {
  for (const Clock::time_point limit = Clock::now() + kAgreement;;
       std::this_thread::sleep_for(kPoll)) {
    const std::shared_ptr<const View> view = membership_.view();
    if (view == nullptr || view->servers.empty()) return CutOff(membership_.trouble());
    std::string owner = view->OwnerOf(server::MarketName(market));
    if (owner == address()) return "";
    if (!forwarded) return owner;
    if (leaving_ || Clock::now() > limit) return server::Moved(server::MarketName(market));
  }
}

void Node::FollowView(const std::function<void(absl::Status)>& cut_off) {
  for (bool fresh = true; !leaving_; std::this_thread::sleep_for(kPoll)) {
    const std::shared_ptr<const View> view = membership_.view();
    peers_.KeepOnly(view != nullptr ? *view : View{});
    if (std::exchange(fresh, view != nullptr) == (view != nullptr)) continue;
    markets_->SetAvailable(fresh);
    if (!fresh) cut_off(CutOff(membership_.trouble()));
  }
}

}  // namespace matcher::cluster
