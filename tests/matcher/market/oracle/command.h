// Commands as data, and what a market answers in a form that can be compared and printed.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <ostream>
#include <string>
#include <variant>
#include <vector>

#include "matcher/market.h"

namespace matcher::test {

struct Withdraw {
  std::string id;
  uint64_t token = 0;
};
struct Update {
  std::string id;
  uint64_t token = 0;
  AgentUpdate change;
};
struct Decline {
  uint64_t match_id = 0;
  BySide<bool> returns;
  std::optional<double> retry_after;
  std::optional<double> ttl;
};
struct Accept {
  uint64_t match_id = 0;
  Side side = Side::kSeller;
};
struct Dispatch {
  BySide<Withdraw> visits;
  std::optional<double> utility;
};
struct Rematch {};
struct Why {
  Withdraw visit;
};
struct Advance {};
struct Resume {};
struct NewConfig {
  MarketConfig config;
};
struct ObservedArrival {
  Agent agent;
  double observed_time = 0;
};
struct Find {
  Agent agent;
  size_t k = 0;
};

struct Command {
  double time = 0;
  // An Agent arrives, and a bare MarketConfig reconfigures without a rematch.
  std::variant<Agent, Withdraw, Update, Decline, MarketConfig, Advance, Find, Accept, Dispatch,
               Rematch, Why, Resume, ObservedArrival, NewConfig>
      what;
};

struct Answer {
  absl::StatusCode code = absl::StatusCode::kOk;
  std::vector<Event> events;
  std::vector<Candidate> candidates;
  std::optional<Explanation> explanation;
};

Answer Execute(Market& market, const Command& command);

// Equal only if every field is, bit for bit.
struct Record {
  std::string text;
  std::vector<Visit> visits;

  bool operator==(const Record&) const = default;
  friend std::ostream& operator<<(std::ostream& out, const Record& record) {
    return out << record.text;
  }
};

Record RecordOf(const Answer& answer);
Record RecordOf(const Snapshot& snapshot);

}  // namespace matcher::test
