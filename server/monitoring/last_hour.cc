#include "server/monitoring/last_hour.h"

#include <algorithm>
#include <memory>

namespace matcher::server {
namespace {

constexpr size_t kMostOfOne = 1800;
constexpr size_t kLeastOfOne = 15;

Reading ReadingOf(const Tally& tally) {
  Reading reading;
  for (const Side side : kSides) {
    const Tally::OfSide& agents = tally.sides[side];
    const auto set = [&](Reading::Figure figure, auto number) {
      reading.figures[figure + static_cast<int>(side)] = static_cast<double>(number);
    };
    set(Reading::kWaiting, agents.waiting);
    set(Reading::kArrived, agents.arrived);
    set(Reading::kAbandoned, agents.withdrawn + agents.expired);
    set(Reading::kWaitSum, agents.waits.sum);
  }
  reading.figures[Reading::kMatches] = static_cast<double>(tally.matches);
  reading.figures[Reading::kUtility] = tally.utility;
  return reading;
}

// Keeps at most `most`, evenly over the hour.
template <typename Item>
void Keep(const Item& item, size_t most, std::deque<Item>& kept) {
  const double gap = LastHour::kSeconds / static_cast<double>(most);
  if (kept.empty() || item.time - kept.back().time >= 0.99 * gap) kept.push_back(item);
  while (kept.front().time < item.time - LastHour::kSeconds) kept.pop_front();
  if (kept.size() <= most) return;
  std::deque<Item> thinned;
  for (const Item& each : kept) {
    if (thinned.empty() || each.time - thinned.back().time >= 1.05 * gap) thinned.push_back(each);
  }
  kept.swap(thinned);
}

}  // namespace

Readings TakeReadings(const Sources& sources) {
  Readings readings;
  std::string name;
  while (const std::shared_ptr<HostedMarket> market = sources.markets.After(name)) {
    if (market->exists())
      readings.markets.emplace_hint(readings.markets.end(), name,
                                    ReadingOf(market->report().tally));
  }
  for (const char* method : {"Arrive", "ArriveStream", "UpdateAgent", "UpdateAgentStream"}) {
    const Latencies& latencies = sources.calls.at(method).latencies;
    for (size_t i = 0; i < latencies.counts.size(); ++i)
      readings.latencies.counts[i] += latencies.counts[i];
  }
  return readings;
}

void LastHour::Add(const Readings& readings, double time) {
  const size_t most =
      std::clamp(kMaxReadings / (readings.markets.size() + 1), kLeastOfOne, kMostOfOne);
  const std::lock_guard lock(mutex_);
  std::erase_if(markets_,
                [&](const auto& entry) { return !readings.markets.contains(entry.first); });
  // Add each market's increments to the sum, so that it does not fall when a market is deleted.
  Reading sum = sum_.empty() ? Reading() : sum_.back();
  sum.time = time;
  std::fill_n(sum.figures.begin(), Reading::kArrived, 0);
  for (const auto& [name, reading] : readings.markets) {
    Trace& trace = markets_[name];
    // A market of the same name has started again.
    if (std::ranges::any_of(kSides, [&, &now = reading](Side side) {
          return now.of(Reading::kArrived, side) < trace.latest.of(Reading::kArrived, side);
        }))
      trace = {};
    if (trace.kept.empty() && !sum_.empty()) trace.kept.push_back({sum_.back().time});
    for (size_t i = 0; i < Reading::kFigures; ++i)
      sum.figures[i] += reading.figures[i] - (i < Reading::kArrived ? 0 : trace.latest.figures[i]);
    trace.latest = {time, reading.figures};
    Keep(trace.latest, most, trace.kept);
  }
  sum_.push_back(sum);
  latencies_.push_back({time, readings.latencies.counts});
  while (sum_.front().time < time - kSeconds || sum_.size() > kMostOfOne) {
    sum_.pop_front();
    latencies_.pop_front();
  }
}

std::vector<Reading> LastHour::Of(const std::string& market) const {
  const std::lock_guard lock(mutex_);
  if (market.empty()) return {sum_.begin(), sum_.end()};
  const auto found = markets_.find(market);
  if (found == markets_.end()) return {};
  const Trace& trace = found->second;
  std::vector<Reading> readings(trace.kept.begin(), trace.kept.end());
  if (readings.back().time < trace.latest.time) readings.push_back(trace.latest);
  return readings;
}

std::vector<LatencyReading> LastHour::latencies() const {
  const std::lock_guard lock(mutex_);
  return {latencies_.begin(), latencies_.end()};
}

}  // namespace matcher::server
