// Each Transfer lists a type's fields once, for both the Writer and the Reader.
#include "matcher/policy/adaptive/encoding.h"

#include <algorithm>
#include <bit>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <type_traits>
#include <utility>

#include "matcher/base/errors.h"
#include "matcher/base/hash_tables.h"
#include "matcher/base/status_macros.h"

namespace matcher::internal {
namespace {

static_assert(std::endian::native == std::endian::little);

// Version 1 is that of release 0.2.0, and is only read.
constexpr uint32_t kEncodingVersion = 2;

class Writer {
 public:
  template <typename... Numbers>
  void operator()(const Numbers&... numbers) {
    (learned.bytes.append(reinterpret_cast<const char*>(&numbers), sizeof numbers), ...);
  }
  void Flag(bool flag) { (*this)(static_cast<uint8_t>(flag)); }
  template <typename List>
  void Size(const List& list) {
    (*this)(static_cast<uint32_t>(list.size()));
  }
  // Writes a visit as its index in the list of visits, counted from 1. Copies share an index.
  void Visit(const OpenVisit& visit) {
    if (visit.empty()) return (*this)(uint32_t{0});
    const auto [place, added] =
        places_.emplace(visit.id().data(), static_cast<uint32_t>(places_.size() + 1));
    if (added) learned.visits.push_back(visit);
    (*this)(place->second);
  }

  const uint32_t version = kEncodingVersion;
  Snapshot::Learned learned;

 private:
  HashMap<const void*, uint32_t> places_;
};

// After an error, every read gives zero.
class Reader {
 public:
  Reader(std::string_view bytes, const std::vector<PackedVisit>& visits)
      : bytes_(bytes), visits_(visits) {}

  template <typename... Numbers>
  void operator()(Numbers&... numbers) {
    (Read(numbers), ...);
  }
  void Flag(bool& flag) { flag = Next<uint8_t>() != 0; }
  template <typename List>
  void Size(List& list) {
    const auto size = Next<uint32_t>();
    sound_ &= size <= bytes_.size() / std::min(sizeof(list[0]), size_t{4});
    list.resize(sound_ ? size : 0);
  }
  void Visit(OpenVisit& visit) {
    const auto place = Next<uint32_t>();
    sound_ &= place <= visits_.size();
    if (sound_ && place != 0) visit = OpenVisit(visits_[place - 1]);
  }

  absl::Status Start() {
    version = Next<uint32_t>();
    if (version >= 1 && version <= kEncodingVersion) return absl::OkStatus();
    return Invalid("what the adaptive policy learned has version ", version, ", not ",
                   kEncodingVersion);
  }
  absl::Status Finish(bool sound) const {
    if (sound && sound_ && bytes_.empty()) return absl::OkStatus();
    return Invalid("what the adaptive policy learned is damaged");
  }

  uint32_t version = 0;

 private:
  template <typename Number>
  Number Next() {
    Number number{};
    sound_ &= bytes_.size() >= sizeof number;
    if (!sound_) return {};
    std::memcpy(&number, bytes_.data(), sizeof number);
    bytes_.remove_prefix(sizeof number);
    if constexpr (std::is_floating_point_v<Number>) sound_ &= !std::isnan(number);
    return number;
  }
  template <typename Number>
  void Read(Number& number) {
    number = Next<Number>();
  }

  std::string_view bytes_;
  const std::vector<PackedVisit>& visits_;
  bool sound_ = true;
};

// Passes over numbers that only version 1 has.
void SkipOld(auto& io, int count) {
  for (double number = 0; io.version == 1 && count > 0; --count) io(number);
}

void TransferList(auto& io, auto& list) {
  io.Size(list);
  for (auto& item : list) io(item);
}

void TransferSample(auto& io, auto& sampled) {
  io.Visit(sampled.visit);
  io(sampled.price, sampled.time_left);
  SkipOld(io, 2);
  if (io.version > 1) io(sampled.token, sampled.age);
}

void TransferProblem(auto& io, auto& problem) {
  io(problem.number, problem.terms.seed, problem.terms.min_utility, problem.activity.horizon,
     problem.activity.share, problem.activity.pace);
  for (const Side side : kSides) {
    auto& flow = problem.activity.flows[side];
    io(problem.terms.costs.abandon[side], problem.terms.costs.wait[side], flow.arrival_rate,
       flow.abandon_rate, flow.usual_gap, flow.usual_time_left);
    SkipOld(io, 1);
    if (bool unused = false; io.version == 1) {
      io.Flag(unused);
    } else {
      io(flow.return_rate, flow.discount_rate);
      io.Size(flow.hazard);
      for (auto& step : flow.hazard) io(step.age, step.rate);
    }
    for (auto* sampled_agents : {&problem.recent[side], &problem.waiting[side]}) {
      io.Size(*sampled_agents);
      for (auto& sampled : *sampled_agents) TransferSample(io, sampled);
    }
  }
  if (io.version == 1) return;
  io.Flag(problem.score_law.multiplies);
  io(problem.score_law.density);
  TransferList(io, problem.score_law.residuals);
}

void TransferForecast(auto& io, auto& forecast) {
  io(forecast.unit);
  for (const Side side : kSides) {
    auto& expected = forecast.sides[side];
    io(expected.weight);
    SkipOld(io, 1);
    TransferList(io, expected.places);
    TransferList(io, expected.values);
  }
}

void TransferSolution(auto& io, auto& solution) {
  TransferForecast(io, solution.forecast);
  for (auto& shadow : solution.backtest.shadows) {
    io(shadow.utility, shadow.matches, shadow.squared_utilities, shadow.waited.buyer,
       shadow.waited.seller, shadow.abandoned.buyer, shadow.abandoned.seller, shadow.stock,
       shadow.waiting);
  }
  for (const Side side : kSides) TransferList(io, solution.backtest.waits_in[side]);
}

void TransferFollowed(auto& io, auto& sides) {
  for (const Side side : kSides) {
    io.Size(sides[side]);
    for (auto& agent : sides[side]) {
      TransferSample(io, agent.sampled);
      io(agent.arrival_time, agent.deadline, agent.end, agent.waits_in);
      io.Flag(agent.matched);
      io.Flag(agent.played);
      io.Size(agent.scores);
      for (auto& score : agent.scores) io(score.token, score.utility);
      io(agent.best_left_out);
    }
  }
}

void TransferBacktest(auto& io, auto& backtest) {
  io(backtest.start, backtest.end);
  for (auto& blend : backtest.blends) io(blend.weight, blend.flat);
  TransferFollowed(io, backtest.agents);
}

void TransferSelfCheck(auto& io, auto& check) {
  io(check.blend.weight, check.blend.flat, check.blend_before.weight, check.blend_before.flat,
     check.closed_at, check.due.buyer, check.due.seller, check.greedy.net, check.greedy.utility,
     check.greedy.matches, check.greedy.squared_utilities, check.greedy.abandoned.buyer,
     check.greedy.abandoned.seller, check.own_net);
  for (auto& account : check.accounts) io(account.stock, account.lead, account.squared_leads);
  TransferFollowed(io, check.followed);
}

void TransferRating(auto& io, auto& rating) {
  io(rating.scores, rating.log_sum, rating.chances);
  for (const Scale scale : kScales) io(rating.mean[scale], rating.squared_deviations[scale]);
  io.Flag(rating.pooled);
}

void TransferRatings(Writer& io, const HashMap<uint64_t, Rating>& ratings) {
  std::vector<uint64_t> tokens;
  for (const auto& entry : ratings) tokens.push_back(entry.first);
  std::ranges::sort(tokens);
  TransferList(io, tokens);
  for (const uint64_t token : tokens) TransferRating(io, ratings.at(token));
}

void TransferRatings(Reader& io, HashMap<uint64_t, Rating>& ratings) {
  std::vector<uint64_t> tokens;
  TransferList(io, tokens);
  for (const uint64_t token : tokens) TransferRating(io, ratings[token]);
}

void TransferScoreModel(auto& io, auto& model) {
  io(model.log_noise, model.density, model.pairs, model.compatible_pairs, model.residual_count);
  io.Size(model.residuals);
  for (auto& residual : model.residuals) io(residual[kLinear], residual[kLogarithmic]);
  for (const Side side : kSides) {
    auto& own = model.sides[side];
    io(own.arrivals, own.rated, own.reach_weight);
    for (const Scale scale : kScales) io(own.level[scale], own.weight[scale]);
    TransferRatings(io, own.ratings);
  }
}

// Transfers every field of the memory except those that it holds by pointer.
void TransferMemory(auto& io, auto& memory) {
  auto& schedule = memory.schedule;
  io(schedule.solves, schedule.solve_time, schedule.period_start, schedule.arrivals.buyer,
     schedule.arrivals.seller, schedule.planned_arrivals, schedule.review_time,
     schedule.reviewed_token, schedule.round_time, schedule.least_review_gap,
     memory.history.accrued_until);
  for (const Side side : kSides) {
    auto& past = memory.history.sides[side];
    SkipOld(io, 1);
    io(past.exposure, past.abandoned, past.renewed, past.lapsed);
    auto& returns = past.returns;
    io(returns.collisions, returns.followed, returns.returned, returns.time_away);
    io.Size(returns.slots);
    for (auto& slot : returns.slots) io(slot.id_hash, slot.match_time);
    io.Size(past.past_arrivals);
    for (auto& past_arrival : past.past_arrivals) {
      TransferSample(io, past_arrival.sampled);
      io(past_arrival.time);
      SkipOld(io, 1);
      if (io.version == 1) continue;
      io(past_arrival.end);
      io.Flag(past_arrival.gave_up);
    }
  }
  io.Size(memory.quotes);
  for (auto& quote : memory.quotes) {
    io(quote.price);
    io.Flag(quote.renewed);
    if (io.version > 1) io(quote.activation);
  }
  TransferForecast(io, memory.forecast);
  if (io.version == 1) return;
  TransferSelfCheck(io, memory.self_check);
  TransferScoreModel(io, memory.scores);
  for (const Side side : kSides) {
    auto& limit = memory.limit.sides[side];
    io(limit.departed, limit.abandoned, limit.seen, limit.excess, limit.base, limit.pressure);
  }
}

bool IsSize(double number) { return number >= 0 && number < kNever; }

bool Sound(const SampledAgent& sampled, Side side) {
  return std::isfinite(sampled.price) && sampled.time_left >= 0 && sampled.age >= 0 &&
         !sampled.visit.empty() && sampled.visit.side() == side;
}

bool Sound(const Problem& problem) {
  const Activity& activity = problem.activity;
  bool sound = IsSize(activity.horizon) && IsSize(activity.share) && IsSize(activity.pace);
  for (const Side side : kSides) {
    const Flow& flow = activity.flows[side];
    sound &= IsSize(flow.arrival_rate) && IsSize(flow.abandon_rate) && IsSize(flow.return_rate) &&
             IsSize(flow.discount_rate) && !flow.hazard.empty() && flow.hazard[0].age == 0 &&
             std::ranges::is_sorted(flow.hazard, {}, &HazardStep::age);
    for (const HazardStep& step : flow.hazard) sound &= IsSize(step.age) && IsSize(step.rate);
    for (const auto* sampled_agents : {&problem.recent[side], &problem.waiting[side]}) {
      sound &= sampled_agents->size() <= History::kMaxPastArrivals;
      for (const SampledAgent& sampled : *sampled_agents) sound &= Sound(sampled, side);
    }
  }
  return sound;
}

bool Sound(const Forecast& forecast, const Problem& problem) {
  bool sound = forecast.unit >= 0 && forecast.unit < 1e250;
  for (const Side side : kSides) {
    const auto& [places, values, weight] = forecast.sides[side];
    sound &= IsSize(weight) && places.size() == values.size() &&
             std::is_sorted(places.begin(), places.end()) &&
             (places.empty() || places.back() < problem.recent[side].size());
    for (const float value : values) sound &= std::isfinite(value);
  }
  return sound;
}

bool Sound(const BySide<std::vector<FollowedAgent>>& agents) {
  bool sound = true;
  for (const Side side : kSides) {
    for (uint64_t before = 0; const FollowedAgent& agent : agents[side]) {
      sound &= Sound(agent.sampled, side) && std::isfinite(agent.arrival_time) &&
               std::exchange(before, agent.sampled.token) < agent.sampled.token;
    }
  }
  return sound;
}

// Version 1 had one price for each side of a market of scores, and kept no visits there. The rates,
// the patience and the prices of those who wait carry over. Agents of unknown worth stand for the
// past arrivals.
void MigrateScores(Memory& memory) {
  memory.solved = nullptr;
  for (const Side side : kSides) {
    const OpenVisit unknown(Visit{.agent = {.side = side}});
    for (PastArrival& past : memory.history.sides[side].past_arrivals) past.sampled.visit = unknown;
  }
}

}  // namespace

std::string Encode(const Solution& solution) {
  Writer writer;
  writer(kEncodingVersion);
  TransferSolution(writer, solution);
  return std::move(writer.learned.bytes);
}

bool IsFirstVersion(std::string_view solution) {
  const std::vector<PackedVisit> no_visits;
  Reader reader(solution, no_visits);
  return reader.Start().ok() && reader.version == 1;
}

absl::StatusOr<Solution> DecodeSolution(std::string_view bytes, const ForecastJob::Input& input) {
  const std::vector<PackedVisit> no_visits;
  Reader reader(bytes, no_visits);
  RETURN_IF_ERROR(reader.Start());
  Solution solution;
  TransferSolution(reader, solution);
  bool sound = Sound(solution.forecast, *input.problem);
  for (const ShadowResult& shadow : solution.backtest.shadows) {
    for (const double number : {shadow.utility, shadow.matches, shadow.squared_utilities,
                                shadow.waited.buyer, shadow.waited.seller, shadow.abandoned.buyer,
                                shadow.abandoned.seller, shadow.stock, shadow.waiting})
      sound &= std::abs(number) < 1e120;
  }
  for (const Side side : kSides)
    sound &= solution.backtest.waits_in[side].size() == input.backtest->agents[side].size();
  RETURN_IF_ERROR(reader.Finish(sound));
  return solution;
}

Snapshot::Learned Encode(const Memory& memory) {
  Writer writer;
  writer(kEncodingVersion);
  TransferMemory(writer, memory);
  for (const auto* problem : {&memory.unsolved, &memory.solved}) {
    writer.Flag(*problem != nullptr);
    if (*problem != nullptr) TransferProblem(writer, **problem);
  }
  if (memory.unsolved != nullptr) TransferBacktest(writer, *memory.backtest);
  return std::move(writer.learned);
}

absl::StatusOr<Memory> DecodeMemory(const Snapshot::Learned& learned, bool scores) {
  Reader reader(learned.bytes, learned.visits);
  RETURN_IF_ERROR(reader.Start());
  Memory memory;
  TransferMemory(reader, memory);
  const bool old_scores = scores && reader.version == 1;
  bool sound = true;
  for (auto* place : {&memory.unsolved, &memory.solved}) {
    bool present = false;
    reader.Flag(present);
    if (!present) continue;
    Problem problem;
    TransferProblem(reader, problem);
    for (const Side side : kSides) {
      Flow& flow = problem.activity.flows[side];
      if (reader.version == 1) flow.hazard = {{0, flow.abandon_rate}};
    }
    if (old_scores) problem.recent = {};
    sound &= Sound(problem);
    *place = std::make_shared<const Problem>(std::move(problem));
  }
  if (old_scores) MigrateScores(memory);
  if (memory.unsolved != nullptr) {
    Backtest backtest;
    if (reader.version > 1) TransferBacktest(reader, backtest);
    sound &= Sound(backtest.agents) && std::isfinite(backtest.start) && std::isfinite(backtest.end);
    for (const Side side : kSides)
      sound &= backtest.agents[side].size() <= memory.self_check.followed[side].size();
    memory.backtest = std::make_shared<const Backtest>(std::move(backtest));
  }
  sound &= (memory.schedule.solve_time != kNever) == (memory.unsolved != nullptr);
  if (memory.solved != nullptr)
    sound &= memory.unsolved != nullptr && Sound(memory.forecast, *memory.solved);
  const SelfCheck& check = memory.self_check;
  sound &= Sound(check.followed) && IsSize(check.blend.weight) && IsSize(check.blend.flat);
  for (const Side side : kSides) {
    const size_t slots = memory.history.sides[side].returns.slots.size();
    sound &= slots == 0 || slots == Returns::kSlots;
    double before = -kNever;
    for (const PastArrival& past_arrival : memory.history.sides[side].past_arrivals) {
      sound &= Sound(past_arrival.sampled, side) && std::isfinite(past_arrival.time) &&
               std::exchange(before, past_arrival.time) <= past_arrival.time;
    }
  }
  for (const Memory::Quote& quote : memory.quotes) sound &= std::isfinite(quote.price);
  RETURN_IF_ERROR(reader.Finish(sound));
  return memory;
}

}  // namespace matcher::internal
