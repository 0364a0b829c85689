#include "server/hosting/recent_waits.h"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <span>
#include <utility>
#include <variant>

#include "absl/hash/hash.h"
#include "matcher/base/overloaded.h"

namespace matcher::server {
namespace {

constexpr size_t kLeastMatches = 10;
constexpr size_t kNeighbours = 40;

RecentWait WaitOf(const Visit& visit) {
  const Agent& agent = visit.agent;
  const Location place = agent.location.value_or(Location{});
  return {.token = visit.token,
          .arrival_time = visit.arrival_time,
          .kind = static_cast<uint32_t>(absl::HashOf(agent.agent_class, agent.accepts,
                                                     agent.required_tags, agent.ranges.size())),
          .value = static_cast<float>(std::clamp(agent.value, -1e18, 1e18)),
          .latitude = static_cast<float>(place.latitude),
          .longitude = static_cast<float>(place.longitude)};
}

struct Peer {
  double unlikeness = 0;
  double further_wait = 0;
  bool matched = false;
};

// Scores how unlike the agent each peer is. Differences in value, location and arrival time are
// each divided by their median over the peers, and then summed.
std::vector<Peer> Compare(const WaitQuestion& question) {
  const RecentWait& agent = question.agent;
  const double east = std::cos(agent.latitude * std::numbers::pi / 180);
  std::vector<Peer> peers(question.peers.size());
  std::vector<double> gaps;
  const auto weigh = [&](auto gap_of) {
    gaps.clear();
    for (const RecentWait& peer : question.peers) gaps.push_back(std::abs(gap_of(peer)));
    std::vector<double> sorted = gaps;
    const auto middle = sorted.begin() + static_cast<ptrdiff_t>(sorted.size() / 2);
    std::nth_element(sorted.begin(), middle, sorted.end());
    for (size_t i = 0; i < gaps.size(); ++i)
      peers[i].unlikeness += *middle > 0 ? gaps[i] / *middle : static_cast<double>(gaps[i] > 0);
  };
  weigh([&](const RecentWait& peer) { return double{peer.value} - agent.value; });
  weigh([&](const RecentWait& peer) {
    return std::hypot(peer.latitude - agent.latitude,
                      east * std::remainder(peer.longitude - agent.longitude, 360));
  });
  weigh([&](const RecentWait& peer) { return question.now - peer.arrival_time; });
  const double waited = question.now - agent.arrival_time;
  for (size_t i = 0; i < peers.size(); ++i) {
    const RecentWait& peer = question.peers[i];
    peers[i].further_wait = std::min(peer.end_time, question.now) - peer.arrival_time - waited;
    peers[i].matched = peer.matched;
  }
  return peers;
}

std::optional<double> MedianWait(std::span<const Peer> nearest) {
  if (std::ranges::count(nearest, true, &Peer::matched) < static_cast<ptrdiff_t>(kLeastMatches))
    return std::nullopt;
  std::vector<Peer> peers(nearest.begin(), nearest.end());
  std::ranges::sort(peers, {},
                    [](const Peer& peer) { return std::pair(peer.further_wait, !peer.matched); });
  double unmatched = 1;
  for (size_t i = 0; i < peers.size(); ++i) {
    if (peers[i].matched) unmatched *= 1 - 1 / static_cast<double>(peers.size() - i);
    if (unmatched <= 0.5 + 1e-9) return peers[i].further_wait;
  }
  return std::nullopt;
}

}  // namespace

RecentWait* RecentWaits::Find(const Visit& visit) {
  const std::span<RecentWait> ring(rings_[visit.agent.side]);
  const size_t oldest = oldest_[visit.agent.side];
  if (ring.empty() || visit.token < ring[oldest].token) return nullptr;
  const auto run =
      oldest > 0 && visit.token >= ring[0].token ? ring.first(oldest) : ring.subspan(oldest);
  const auto found = std::ranges::lower_bound(run, visit.token, {}, &RecentWait::token);
  return found != run.end() && found->token == visit.token ? &*found : nullptr;
}

void RecentWaits::Add(const Event& event) {
  const auto end = [&](const VisitPtr& visit, double time, bool matched) {
    if (RecentWait* wait = Find(*visit)) {
      wait->end_time = time;
      wait->matched = matched;
    }
  };
  std::visit(
      Overloaded{[&](const Arrived& arrived) {
                   const Side side = arrived.visit->agent.side;
                   if (rings_[side].size() < kKept)
                     return rings_[side].push_back(WaitOf(*arrived.visit));
                   rings_[side][oldest_[side]] = WaitOf(*arrived.visit);
                   oldest_[side] = (oldest_[side] + 1) % kKept;
                 },
                 [&](const Matched& matched) {
                   for (const VisitPtr& party : {matched.buyer, matched.seller}) {
                     // An agent that matched on arrival never waited, so it must not count as a
                     // wait of zero.
                     const bool at_once = matched.cause == MatchCause::kArrival &&
                                          party->token + 1 == event.sequence;
                     end(party, at_once ? -kNever : event.time, true);
                   }
                 },
                 [&](const Declined& declined) {
                   if (declined.returned.buyer) end(declined.buyer, kNever, false);
                   if (declined.returned.seller) end(declined.seller, kNever, false);
                 },
                 [&](const Withdrawn& withdrawn) { end(withdrawn.visit, event.time, false); },
                 [&](const Expired& expired) { end(expired.visit, event.time, false); },
                 [](const auto&) {}},
      event.what);
}

WaitQuestion RecentWaits::Ask(const Visit& visit, double now) const {
  WaitQuestion question{WaitOf(visit), now};
  const double waited = now - visit.arrival_time;
  for (const RecentWait& peer : rings_[visit.agent.side]) {
    if (peer.kind == question.agent.kind && peer.token != visit.token &&
        std::min(peer.end_time, now) - peer.arrival_time >= waited)
      question.peers.push_back(peer);
  }
  return question;
}

std::optional<double> EstimateWait(const WaitQuestion& question) {
  if (question.peers.size() < kLeastMatches) return std::nullopt;
  std::vector<Peer> peers = Compare(question);
  std::ranges::sort(peers, {}, &Peer::unlikeness);
  return MedianWait(std::span(peers).first(std::min(peers.size(), kNeighbours)));
}

}  // namespace matcher::server
