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

constexpr uint32_t kEncodingVersion = 1;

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
    sound_ &= size <= bytes_.size() / 4;
    list.resize(sound_ ? size : 0);
  }
  void Visit(OpenVisit& visit) {
    const auto place = Next<uint32_t>();
    sound_ &= place <= visits_.size();
    if (sound_ && place != 0) visit = OpenVisit(visits_[place - 1]);
  }

  absl::Status Start() {
    const auto version = Next<uint32_t>();
    if (version == kEncodingVersion) return absl::OkStatus();
    return Invalid("what the adaptive policy learned has version ", version, ", not ",
                   kEncodingVersion);
  }
  absl::Status Finish(bool sound) const {
    if (sound && sound_ && bytes_.empty()) return absl::OkStatus();
    return Invalid("what the adaptive policy learned is damaged");
  }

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

void TransferSample(auto& io, auto& sampled) {
  io.Visit(sampled.visit);
  io(sampled.price, sampled.time_left, sampled.best, sampled.second);
}

void TransferProblem(auto& io, auto& problem) {
  io(problem.number, problem.terms.seed, problem.terms.min_utility, problem.activity.horizon,
     problem.activity.share, problem.activity.pace);
  for (const Side side : kSides) {
    auto& flow = problem.activity.flows[side];
    io(problem.terms.costs.abandon[side], problem.terms.costs.wait[side], flow.arrival_rate,
       flow.abandon_rate, flow.usual_gap, flow.usual_time_left, flow.exposure);
    io.Flag(flow.patience_seen);
    for (auto* sampled_agents : {&problem.recent[side], &problem.waiting[side]}) {
      io.Size(*sampled_agents);
      for (auto& sampled : *sampled_agents) TransferSample(io, sampled);
    }
  }
}

void TransferForecast(auto& io, auto& forecast) {
  io(forecast.unit);
  for (const Side side : kSides) {
    auto& expected = forecast.sides[side];
    io(expected.weight, expected.least_price);
    io.Size(expected.places);
    for (auto& place : expected.places) io(place);
    io.Size(expected.values);
    for (auto& value : expected.values) io(value);
  }
}

// Transfers every field of the memory except its two problems.
void TransferMemory(auto& io, auto& memory) {
  auto& schedule = memory.schedule;
  io(schedule.solves, schedule.solve_time, schedule.period_start, schedule.arrivals.buyer,
     schedule.arrivals.seller, schedule.planned_arrivals, schedule.review_time,
     schedule.reviewed_token, schedule.round_time, schedule.least_review_gap,
     memory.history.accrued_until);
  for (const Side side : kSides) {
    auto& past = memory.history.sides[side];
    io(past.total_exposure, past.exposure, past.abandoned, past.renewed, past.lapsed);
    auto& returns = past.returns;
    io(returns.collisions, returns.followed, returns.returned, returns.time_away);
    io.Size(returns.slots);
    for (auto& slot : returns.slots) io(slot.id_hash, slot.match_time);
    io.Size(past.past_arrivals);
    for (auto& past_arrival : past.past_arrivals) {
      TransferSample(io, past_arrival.sampled);
      io(past_arrival.time, past_arrival.mates_exposure);
    }
  }
  io.Size(memory.quotes);
  for (auto& quote : memory.quotes) {
    io(quote.price);
    io.Flag(quote.renewed);
  }
  TransferForecast(io, memory.forecast);
}

bool IsSize(double number) { return number >= 0 && number < kNever; }

bool Sound(const SampledAgent& sampled, Side side, bool scores) {
  return std::isfinite(sampled.price) && sampled.time_left >= 0 && sampled.best < kNever &&
         sampled.second < kNever &&
         (scores || (!sampled.visit.empty() && sampled.visit.side() == side));
}

bool Sound(const Problem& problem, bool scores) {
  const Activity& activity = problem.activity;
  bool sound = IsSize(activity.horizon) && IsSize(activity.share) && IsSize(activity.pace);
  for (const Side side : kSides) {
    sound &= IsSize(activity.flows[side].arrival_rate) && IsSize(activity.flows[side].abandon_rate);
    for (const auto* sampled_agents : {&problem.recent[side], &problem.waiting[side]}) {
      sound &= sampled_agents->size() <= History::kMaxPastArrivals;
      for (const SampledAgent& sampled : *sampled_agents) sound &= Sound(sampled, side, scores);
    }
  }
  return sound;
}

bool Sound(const Forecast& forecast, const Problem& problem, bool scores) {
  bool sound = forecast.unit >= 0 && forecast.unit < 1e250;
  for (const Side side : kSides) {
    const auto& [places, values, weight, least_price] = forecast.sides[side];
    sound &= IsSize(weight) && std::abs(least_price) < 1e9 &&
             places.size() == (scores ? 0 : values.size()) &&
             std::is_sorted(places.begin(), places.end()) &&
             (places.empty() || places.back() < problem.recent[side].size());
    for (const float value : values) sound &= std::isfinite(value);
  }
  return sound;
}

}  // namespace

std::string Encode(const Forecast& forecast) {
  Writer writer;
  writer(kEncodingVersion);
  TransferForecast(writer, forecast);
  return std::move(writer.learned.bytes);
}

absl::StatusOr<Forecast> DecodeForecast(std::string_view bytes, const Problem& problem,
                                        bool scores) {
  const std::vector<PackedVisit> no_visits;
  Reader reader(bytes, no_visits);
  RETURN_IF_ERROR(reader.Start());
  Forecast forecast;
  TransferForecast(reader, forecast);
  RETURN_IF_ERROR(reader.Finish(Sound(forecast, problem, scores)));
  return forecast;
}

Snapshot::Learned Encode(const Memory& memory) {
  Writer writer;
  writer(kEncodingVersion);
  TransferMemory(writer, memory);
  for (const auto* problem : {&memory.unsolved, &memory.solved}) {
    writer.Flag(*problem != nullptr);
    if (*problem != nullptr) TransferProblem(writer, **problem);
  }
  return std::move(writer.learned);
}

absl::StatusOr<Memory> DecodeMemory(const Snapshot::Learned& learned, bool scores) {
  Reader reader(learned.bytes, learned.visits);
  RETURN_IF_ERROR(reader.Start());
  Memory memory;
  TransferMemory(reader, memory);
  bool sound = true;
  for (auto* place : {&memory.unsolved, &memory.solved}) {
    bool present = false;
    reader.Flag(present);
    if (!present) continue;
    Problem problem;
    TransferProblem(reader, problem);
    sound &= Sound(problem, scores);
    *place = std::make_shared<const Problem>(std::move(problem));
  }
  sound &= (memory.schedule.solve_time != kNever) == (memory.unsolved != nullptr);
  if (memory.solved != nullptr)
    sound &= memory.unsolved != nullptr && Sound(memory.forecast, *memory.solved, scores);
  for (const Side side : kSides) {
    const size_t slots = memory.history.sides[side].returns.slots.size();
    sound &= slots == 0 || slots == Returns::kSlots;
    double before = -kNever;
    for (const PastArrival& past_arrival : memory.history.sides[side].past_arrivals) {
      sound &= Sound(past_arrival.sampled, side, scores) && std::isfinite(past_arrival.time) &&
               std::exchange(before, past_arrival.time) <= past_arrival.time;
    }
  }
  for (const Memory::Quote& quote : memory.quotes) sound &= std::isfinite(quote.price);
  RETURN_IF_ERROR(reader.Finish(sound));
  return memory;
}

}  // namespace matcher::internal
