#include "matcher/log/fleet.h"

#include <algorithm>
#include <cmath>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <utility>
#include <vector>

#include "absl/status/status.h"
#include "absl/strings/str_cat.h"
#include "matcher/base/errors.h"
#include "matcher/base/format.h"
#include "matcher/base/random.h"
#include "matcher/base/status_macros.h"
#include "matcher/log/synthetic_agents.h"
#include "matcher/utility/catalog.h"

namespace matcher {
namespace {

// The seller that a log of buyers alone implies, but for its class and its place.
absl::StatusOr<Agent> PlainSeller(const MarketLog& log, MarketConfig config) {
  const auto lacks = [](const auto&... what) {
    return Invalid("the sellers of --fleet have no ", what...,
                   "; give some sellers to model them on, with --buyers and --sellers");
  };
  internal::SettleDistance(log, config.utility);
  const internal::Needs needs = internal::NeedsOf(config);
  if (needs.features) return lacks("features, which this market reads");
  if (!needs.required_attributes.seller.empty())
    return lacks("attribute ", Quote(*needs.required_attributes.seller.begin()),
                 ", which a formula reads");
  std::set<std::string> tags;
  for (const LogRow& row : log.rows) {
    if (!row.agent.ranges.empty())
      return lacks("attribute ", Quote(row.agent.ranges.begin()->first), ", which ", log.Place(row),
                   " asks for");
    tags.insert(row.agent.required_tags.begin(), row.agent.required_tags.end());
  }
  if (tags.size() > kMaxTags)
    return lacks("room for the ", tags.size(), " tags that buyers require");
  return Agent{.side = Side::kSeller, .tags = {tags.begin(), tags.end()}};
}

// The class of the seller that a buyer implies.
const std::string& WantedClass(const Agent& buyer, Random& random) {
  if (buyer.accepts.empty() || std::ranges::count(buyer.accepts, buyer.agent_class) > 0)
    return buyer.agent_class;
  return buyer.accepts[random.Below(buyer.accepts.size())];
}

// Draws `size` of the candidates, so that each class has its share of them to within one.
std::vector<std::pair<std::string, uint32_t>> DrawByClass(
    std::vector<std::pair<std::string, uint32_t>> candidates, size_t size, Random& random) {
  random.Shuffle(candidates);
  std::ranges::stable_sort(candidates, {}, &std::pair<std::string, uint32_t>::first);
  std::vector<std::pair<std::string, uint32_t>> drawn;
  drawn.reserve(size);
  for (size_t i = 0; i < size; ++i)
    drawn.push_back(candidates[(2 * i + 1) * candidates.size() / (2 * size)]);
  return drawn;
}

// Unset unless the config's default ttl would send the fleet home.
std::optional<double> TtlToOutlastBuyers(const MarketLog& log, const MarketConfig& config,
                                         double start) {
  if (!config.default_ttl) return std::nullopt;
  double end = start;
  for (const LogRow& row : log.rows) {
    if (row.agent.side != Side::kBuyer) continue;
    end = std::max(end, std::max(row.arrival_time, row.agent.ready_time.value_or(start)) +
                            row.agent.ttl.value_or(*config.default_ttl));
  }
  for (const LogChange& change : log.changes)
    end = std::max(end, change.time + change.update.ttl.value_or(0));
  return end - start + 1;
}

// Drops the log's sellers with their changes, and puts `fleet` first.
void ReplaceSellers(std::vector<LogRow> fleet, MarketLog& log) {
  std::erase_if(log.changes, [&](const LogChange& change) {
    return change.kind != LogChange::Kind::kUpdate ||
           log.rows[change.row].agent.side == Side::kSeller;
  });
  std::vector<LogRow> rows = std::move(fleet);
  std::vector<uint32_t> places;
  for (LogRow& row : log.rows) {
    places.push_back(static_cast<uint32_t>(rows.size()));
    if (row.agent.side == Side::kBuyer) rows.push_back(std::move(row));
  }
  for (LogChange& change : log.changes) change.row = places[change.row];
  log.rows = std::move(rows);
  log.recorded_until.reset();
}

}  // namespace

absl::Status CheckFleetSize(double size) {
  constexpr size_t kMaxFleet = 250'000;
  if (size >= 1 && size <= kMaxFleet && size == std::floor(size)) return absl::OkStatus();
  return Invalid("--fleet must be a whole number from 1 to ", FormatCount(kMaxFleet));
}

absl::StatusOr<MarketLog> WithFleet(MarketLog log, size_t size, const MarketConfig& config,
                                    uint64_t seed) {
  RETURN_IF_ERROR(CheckFleetSize(static_cast<double>(size)));
  if (internal::NeedsOf(config).requires_scores || !log.pairs.empty())
    return Invalid("--fleet is not for a market of scores, since --pairs has none for its sellers");
  BySide<std::vector<uint32_t>> rows;
  for (uint32_t row = 0; row < log.rows.size(); ++row)
    rows[log.rows[row].agent.side].push_back(row);
  if (rows.buyer.empty()) return Invalid("--fleet needs buyers, and the log has none");
  const bool modelled = !rows.seller.empty();
  ASSIGN_OR_RETURN(const Agent plain, modelled ? Agent() : PlainSeller(log, config));

  Random random(seed, UINT64_MAX - 3);
  std::vector<std::pair<std::string, uint32_t>> candidates;
  for (uint32_t row : modelled ? rows.seller : rows.buyer) {
    const Agent& agent = log.rows[row].agent;
    candidates.emplace_back(modelled ? agent.agent_class : WantedClass(agent, random), row);
  }
  // Where each class is wanted, as places among the buyers.
  std::map<std::string, std::vector<size_t>> demand;
  std::vector<size_t> anywhere;
  for (size_t i = 0; i < rows.buyer.size(); ++i) {
    const Agent& buyer = log.rows[rows.buyer[i]].agent;
    if (!buyer.location) continue;
    demand[WantedClass(buyer, random)].push_back(i);
    anywhere.push_back(i);
  }
  const std::vector<double> spreads = internal::PlaceSpreads(log, rows.buyer);
  const double start = log.rows[rows.buyer.front()].arrival_time;
  const std::optional<double> ttl = TtlToOutlastBuyers(log, config, start);
  internal::NewIds ids(log, "fleet-");
  std::vector<LogRow> fleet;
  for (const auto& [name, model] : DrawByClass(std::move(candidates), size, random)) {
    Agent agent = modelled ? log.rows[model].agent : plain;
    agent.id = ids.Next();
    agent.agent_class = name;
    agent.ready_time = agent.latest_start_time = std::nullopt;
    agent.ttl = ttl;
    if (const auto own = demand.find(name); !anywhere.empty()) {
      const std::vector<size_t>& buyers = own != demand.end() ? own->second : anywhere;
      const size_t buyer = buyers[random.Below(buyers.size())];
      agent.location = log.rows[rows.buyer[buyer]].agent.location;
      internal::Displacement(spreads[buyer], random).Apply(agent.location);
    }
    fleet.push_back({.agent = std::move(agent), .arrival_time = start, .synthetic = true});
  }
  random.Shuffle(fleet);
  ReplaceSellers(std::move(fleet), log);
  log.fleet = size;
  log.warnings.push_back(absl::StrCat(
      "--fleet plays ", Counted(size, "seller"),
      modelled ? ", modelled on the log's own, in their place" : " at no cost",
      ". They are there from the first request to the last",
      anywhere.empty() ? "" : absl::StrCat(", and start where buyers are, with seed ", seed), "."));
  return log;
}

}  // namespace matcher
