#include "server/hosting/recent_waits.h"

#include <algorithm>
#include <cmath>
#include <functional>
#include <numbers>
#include <span>
#include <string>
#include <utility>
#include <variant>

#include "absl/container/flat_hash_map.h"
#include "absl/hash/hash.h"
#include "matcher/base/overloaded.h"

namespace matcher::server {
namespace {

constexpr size_t kLeastMatches = 10;
constexpr size_t kNeighbours = 40;
// A line's speed rests on at least and at most this many mates.
constexpr size_t kLeastMates = 3;
constexpr size_t kMostMates = 100;

// A sum, so that the order of a list does not matter.
uint32_t LineOf(const Agent& agent) {
  size_t hash = 0;
  for (const std::string& name : agent.accepts) hash += absl::HashOf(0, name);
  for (const std::string& tag : agent.required_tags) hash += absl::HashOf(1, tag);
  for (const auto& [name, range] : agent.ranges) hash += absl::HashOf(name, range.min, range.max);
  return static_cast<uint32_t>(hash) | 1U;
}

RecentWait WaitOf(const Visit& visit) {
  const Agent& agent = visit.agent;
  const Location place = agent.location.value_or(Location{});
  return {.token = visit.token,
          .start_time = StartOfWait(visit),
          .kind = static_cast<uint32_t>(absl::HashOf(agent.agent_class, agent.accepts,
                                                     agent.required_tags, agent.ranges.size())),
          .line = LineOf(agent),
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
  weigh([&](const RecentWait& peer) { return question.now - peer.start_time; });
  const double waited = question.now - agent.start_time;
  for (size_t i = 0; i < peers.size(); ++i) {
    const RecentWait& peer = question.peers[i];
    peers[i].further_wait = std::min(peer.end_time, question.now) - peer.start_time - waited;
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

// Peers that left or still wait are censored. Unset if too few were matched, as for an agent that
// will probably give up.
std::optional<double> WaitOfPeers(const WaitQuestion& question) {
  if (question.peers.size() < kLeastMatches) return std::nullopt;
  std::vector<Peer> peers = Compare(question);
  std::ranges::sort(peers, {}, &Peer::unlikeness);
  return MedianWait(std::span(peers).first(std::min(peers.size(), kNeighbours)));
}

// The earliest of the last kMostMates times, or -kNever if there are no more than that.
double StartOfLatest(std::vector<double> times) {
  if (times.size() <= kMostMates) return -kNever;
  std::ranges::nth_element(times, times.begin() + kMostMates, std::greater());
  return times[kMostMates];
}

// What has lately happened to those who waited in a line.
struct Movement {
  size_t served = 0;
  size_t out_of_turn = 0;  // Served while one of its class, who came first, went on waiting.
  size_t gave_up = 0;
  double busy_seconds = 0;    // In which anyone waited.
  double waited_seconds = 0;  // Summed over all of them.
};

Movement MovementOf(std::vector<RecentWait> line, double now) {
  std::erase_if(
      line, [&](const RecentWait& wait) { return std::min(wait.end_time, now) < wait.start_time; });
  std::ranges::sort(line, {},
                    [](const RecentWait& wait) { return std::pair(wait.start_time, wait.token); });
  std::vector<double> match_times;
  for (const RecentWait& wait : line) {
    if (wait.matched) match_times.push_back(wait.end_time);
  }
  const double since = StartOfLatest(std::move(match_times));
  Movement movement;
  double busy_until = since;
  absl::flat_hash_map<uint32_t, double> last_ends;  // By class.
  for (const RecentWait& wait : line) {
    if (wait.end_time <= since) continue;
    const double end = std::min(wait.end_time, now);
    movement.waited_seconds += end - std::max(wait.start_time, since);
    movement.busy_seconds += std::max(0.0, end - std::max(wait.start_time, busy_until));
    busy_until = std::max(busy_until, end);
    double& last_end = last_ends.try_emplace(wait.kind, -kNever).first->second;
    movement.served += wait.matched;
    movement.out_of_turn += wait.matched && last_end > wait.end_time;
    movement.gave_up += !wait.matched && wait.end_time != kNever;
    last_end = std::max(last_end, wait.end_time);
  }
  return movement;
}

// Mates a second, or 0 if that is not known. It is measured while the line was not empty, since a
// mate who comes at another time may go elsewhere. A line that has just formed has no such record.
double RateOfMates(const WaitQuestion& question, const Movement& movement) {
  if (movement.served >= kLeastMates && movement.busy_seconds > 0)
    return static_cast<double>(movement.served) / movement.busy_seconds;
  const std::vector<double>& times = question.mate_times;
  if (times.size() < kLeastMates) return 0;
  const double seconds = question.now - std::max(StartOfLatest(times), std::ranges::min(times));
  return seconds > 0 ? static_cast<double>(std::min(times.size() - 1, kMostMates)) / seconds : 0;
}

// With k ahead, the line moves at mates + k * give_ups a second. The sum of those steps is taken as
// an integral, and the last step, which is the agent's own, by its median.
std::optional<double> WaitInLine(const WaitQuestion& question) {
  const Movement movement = MovementOf(question.line, question.now);
  const double mates = RateOfMates(question, movement);
  if (mates == 0 || 2 * movement.out_of_turn > movement.served) return std::nullopt;
  const auto ahead = static_cast<double>(question.place - 1);
  const double own_step = std::numbers::ln2 / mates;
  if (movement.gave_up == 0 || movement.waited_seconds == 0) return own_step + ahead / mates;
  const double give_ups = static_cast<double>(movement.gave_up) / movement.waited_seconds;
  return own_step + std::log1p(ahead * give_ups / (mates + give_ups / 2)) / give_ups;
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
  const auto end = [&](const VisitPtr& visit, double time) {
    if (RecentWait* wait = Find(*visit)) {
      wait->end_time = time;
      wait->matched = false;
      wait->mate_line = 0;
    }
  };
  const auto enter = [&](const VisitPtr& visit) {
    entry_token_ = visit->token;
    entry_sequence_ = event.sequence;
  };
  const auto start = [&](const VisitPtr& visit, double time) {
    if (RecentWait* wait = Find(*visit)) wait->start_time = time;
  };
  std::visit(
      Overloaded{
          [&](const Arrived& arrived) {
            enter(arrived.visit);
            const Side side = arrived.visit->agent.side;
            if (rings_[side].size() < kKept) return rings_[side].push_back(WaitOf(*arrived.visit));
            rings_[side][oldest_[side]] = WaitOf(*arrived.visit);
            oldest_[side] = (oldest_[side] + 1) % kKept;
          },
          [&](const Updated& updated) { start(updated.visit, StartOfWait(*updated.visit)); },
          [&](const Activated& activated) {
            enter(activated.visit);
            start(activated.visit, event.time);
          },
          [&](const Matched& matched) {
            RecentWait* const buyer = Find(*matched.buyer);
            RecentWait* const seller = Find(*matched.seller);
            for (const auto& [party, mate] : {std::pair(buyer, seller), std::pair(seller, buyer)}) {
              if (party == nullptr) continue;
              // An agent that matched on arrival never waited, so it must not count as a
              // wait of zero.
              const bool at_once = matched.cause == MatchCause::kArrival &&
                                   party->token == entry_token_ &&
                                   entry_sequence_ + 1 == event.sequence;
              party->end_time = at_once ? -kNever : event.time;
              party->matched = true;
              party->mate_line = mate != nullptr ? mate->line : 0;
            }
          },
          [&](const Declined& declined) {
            if (declined.returned.buyer) end(declined.buyer, kNever);
            if (declined.returned.seller) end(declined.seller, kNever);
          },
          [&](const Withdrawn& withdrawn) { end(withdrawn.visit, event.time); },
          [&](const Expired& expired) { end(expired.visit, event.time); }, [](const auto&) {}},
      event.what);
}

WaitQuestion RecentWaits::Ask(const Visit& visit, uint64_t place, double now) const {
  WaitQuestion question{WaitOf(visit), now, place};
  for (const RecentWait& peer : rings_[visit.agent.side]) {
    if (place > 0 && peer.line == question.agent.line) question.line.push_back(peer);
    if (peer.kind == question.agent.kind && peer.token != visit.token &&
        std::min(peer.end_time, now) - peer.start_time >= now - question.agent.start_time)
      question.peers.push_back(peer);
  }
  for (const RecentWait& mate : rings_[Opposite(visit.agent.side)]) {
    if (place > 0 && mate.mate_line == question.agent.line)
      question.mate_times.push_back(mate.start_time);
  }
  return question;
}

std::optional<double> EstimateWait(const WaitQuestion& question) {
  const std::optional<double> wait = question.place > 0 ? WaitInLine(question) : std::nullopt;
  return wait ? wait : WaitOfPeers(question);
}

}  // namespace matcher::server
