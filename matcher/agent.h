// The parties of a market. Times and durations are in seconds throughout the library.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace matcher {

inline constexpr size_t kMaxIdBytes = 256;  // Also for the names of classes, tags and markets.
inline constexpr size_t kMaxMetadataBytes = 4096;
inline constexpr size_t kMaxFeatures = 4096;
inline constexpr size_t kMaxClasses = 64;  // Distinct classes that waiting agents have or accept.
inline constexpr size_t kMaxTags = 64;     // For one agent's tags, and again for its required tags.
// For one agent's attributes, and again for its ranges.
inline constexpr size_t kMaxAttributes = 32;
inline constexpr size_t kMaxExcludes = 4096;
inline constexpr size_t kMaxScores = 100'000;
inline constexpr size_t kMaxCandidates = 1000;

// A caller's time that is further than this ahead of the market's is refused as a mistake.
inline constexpr double kMaxClockLead = 24 * 3600;

// The deadline of an agent that has no time to live.
inline constexpr double kNever = std::numeric_limits<double>::infinity();

enum class Side : uint8_t { kBuyer, kSeller };

constexpr Side Opposite(Side side) { return side == Side::kBuyer ? Side::kSeller : Side::kBuyer; }

// One value for each side.
template <typename T>
struct BySide {
  T buyer{};
  T seller{};

  T& operator[](Side side) { return side == Side::kBuyer ? buyer : seller; }
  const T& operator[](Side side) const { return side == Side::kBuyer ? buyer : seller; }
  bool operator==(const BySide&) const = default;
};

inline constexpr Side kSides[] = {Side::kBuyer, Side::kSeller};

// In degrees.
struct Location {
  double latitude = 0;
  double longitude = 0;

  bool operator==(const Location&) const = default;
};

// The utility of a pair with a waiting agent of the other side, in a market of given scores; or the
// pair's `score`, in one whose formulas read that.
struct Score {
  std::string agent_id;
  double utility = 0;
  std::optional<double> ttl;  // After this long, the pair has no score.
  uint64_t token = 0;  // Unless it is 0, the score is ignored if the mate's visit is another.

  bool operator==(const Score&) const = default;
};

// Both ends are included. An end that is unset is open.
struct Range {
  std::optional<double> min;
  std::optional<double> max;

  bool operator==(const Range&) const = default;
};

struct Agent {
  // Unique among the waiting agents of both sides.
  std::string id;
  Side side = Side::kBuyer;
  double value = 0;
  std::optional<Location> location;
  std::vector<float> features;
  std::string agent_class;
  // The classes that it may be paired with. If empty, it accepts every class, and also agents that
  // have no class.
  std::vector<std::string> accepts;
  // Ids that it must never be paired with.
  std::vector<std::string> excludes;
  // How long it may wait. If unset, the market's default_ttl applies. With 0, it matches on arrival
  // or not at all.
  std::optional<double> ttl;
  // Opaque; events echo it.
  std::string metadata;
  std::vector<Score> scores;
  // A mate must have a location within this many km of its own, under any utility.
  std::optional<double> max_distance;
  // A mate must have every required tag.
  std::vector<std::string> tags;
  std::vector<std::string> required_tags;
  // A mate must have an attribute for every range, and within it.
  std::map<std::string, double> attributes;
  std::map<std::string, Range> ranges;
  // A buyer's job cannot start, and a seller cannot leave, before this time. Unset is now.
  std::optional<double> ready_time;
  // A pair that would start later is incompatible. The agent expires then, at the latest.
  std::optional<double> latest_start_time;

  bool operator==(const Agent&) const = default;
};

// A change to an agent. Unset fields stay as they are; a list or a map is replaced whole.
struct AgentUpdate {
  std::optional<double> value;
  std::optional<Location> location;
  std::optional<std::vector<float>> features;
  std::optional<std::string> agent_class;
  std::optional<std::vector<std::string>> accepts;
  std::optional<std::vector<std::string>> excludes;
  // The new deadline is this long after the update.
  std::optional<double> ttl;
  std::optional<std::string> metadata;
  // Added to the agent's scores; a pair that has one already takes the new one.
  std::vector<Score> scores;
  // To remove the limit, set the outer optional and leave the inner one empty.
  std::optional<std::optional<double>> max_distance;
  std::optional<std::vector<std::string>> tags;
  std::optional<std::vector<std::string>> required_tags;
  std::optional<std::map<std::string, double>> attributes;
  std::optional<std::map<std::string, Range>> ranges;
  // When the caller observed this state, at most kMaxClockLead after the market's time. If it is
  // earlier than the visit's observed_time, the update is stale and is ignored, except that its ttl
  // can still extend the deadline.
  std::optional<double> observed_time;
  bool clear_scores = false;  // Drops all of the agent's scores, before `scores` are added.
  // As for max_distance, an empty inner optional removes the time.
  std::optional<std::optional<double>> ready_time;
  std::optional<std::optional<double>> latest_start_time;
};

// An agent that a visit cannot match until a given time, because their match was declined or timed
// out.
struct Rest {
  std::string agent_id;
  double until = 0;

  bool operator==(const Rest&) const = default;
};

// One stay of an agent, from arrival to departure.
struct Visit {
  // When it expires.
  double expiry_time() const {
    return std::max(arrival_time, std::min(deadline, agent.latest_start_time.value_or(kNever)));
  }

  // `agent.scores` is empty here, because the market stores scores by pair.
  Agent agent;
  // The sequence of its arrival event: never 0, and lower for an agent that has waited longer.
  uint64_t token = 0;
  double arrival_time = 0;
  double deadline = kNever;  // The end of its ttl.
  // The agents from its declined matches, which it will not match again. Only the last kMaxExcludes
  // are kept.
  std::vector<std::string> declined;
  std::vector<Rest> rests;              // Only the last kMaxExcludes are kept.
  std::optional<double> observed_time;  // The latest given by its arrival or an update.
  // The agents whose offers with this visit ended in a rest. It matches one of them again only if
  // no other mate qualifies. Only the last kMaxExcludes are kept.
  std::vector<std::string> tried;
  uint32_t timeouts = 0;  // How many offers in a row it has left unanswered.
  // If it is scheduled, or has been: when it takes part. Its ttl, its wait and max_wait run from
  // then.
  std::optional<double> active_time;

  bool operator==(const Visit&) const = default;
};

// Visits are immutable, so events are cheap to copy. An update makes a new Visit with the same
// token.
using VisitPtr = std::shared_ptr<const Visit>;

struct Candidate {
  VisitPtr visit;
  double utility = 0;
  double price = 0;  // 0 unless the policy is priced or adaptive.
};

// Names a waiting agent. A token other than 0 must be that of its current visit, so that a late
// call cannot touch the next one.
struct VisitRef {
  std::string_view id;
  uint64_t token = 0;
};

}  // namespace matcher
