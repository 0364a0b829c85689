#include "tests/markets/generator.h"

#include <algorithm>
#include <cmath>
#include <initializer_list>
#include <numbers>
#include <string_view>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "matcher/base/random.h"
#include "matcher/utility/catalog.h"

namespace matcher::test {
namespace {

using Word = std::string_view;

constexpr double kKmPerDegree = 111.195;

// Inside the composer, time is counted in mean gaps between arrivals.
class Composer {
 public:
  Composer(uint64_t number, uint64_t run)
      : kind_(number, 0), draw_(number, run + 1), formulas_(number >= kFirstWithFormulas) {
    ChoosePairs();
    ChooseFlows();
    ChooseTerms();
    if (formulas_) ChooseFormulas();
  }

  RandomMarket Compose() && {
    DrawLevels();
    for (const Side side : kSides) DrawSide(side);
    std::vector<LogRow>& rows = market_.log.rows;
    std::ranges::sort(rows, {}, &LogRow::arrival_time);
    for (size_t i = 0; i < rows.size(); ++i) rows[i].agent.id = absl::StrCat("a", i);
    if (scored_) GiveScores();
    return std::move(market_);
  }

 private:
  Word Pick(Word trait, std::initializer_list<Word> words) {
    const Word word = words.begin()[kind_.Below(words.size())];
    if (!word.empty()) Note(trait, std::string(word));
    return word;
  }
  double Between(Word trait, double low, double high) {
    const double number = low * std::pow(high / low, kind_.Uniform());
    Note(trait, absl::StrCat(std::round(number * 100) / 100));
    return number;
  }
  void Note(Word trait, const std::string& text) {
    absl::StrAppend(&market_.traits, std::string(trait), "=", text, " ");
  }

  void ChoosePairs() {
    pairs_ = formulas_ ? "places"
                       : Pick("pairs", {"places", "places", "places", "bids", "features", "vectors",
                                        "vectors", "products", "draws", "yes-no"});
    scored_ = pairs_ == "draws" || pairs_ == "yes-no" ||
              (!formulas_ && !Pick("as", {"", "", "", "scores"}).empty());
    if (pairs_ != "yes-no")
      spread_ = Pick("spread", {"equal", "near", "some", "some", "wide", "heavy"});
    if (pairs_ == "places" || pairs_ == "features") distance_cost_ = Between("cost", 0.3, 8);
    if (pairs_ == "vectors" || pairs_ == "features")
      dimensions_ = static_cast<size_t>(Between("dimensions", 2, pairs_ == "vectors" ? 24 : 6));
    if (pairs_ == "yes-no" || pairs_ == "draws")
      density_ = std::min(1.0, Between("density", 0.05, 2));
    values_ = Pick("values", {"", "", "", "wander", "rise", "step"});
    filter_ = Pick("filter", {"", "", "", "rare-class", "zones", "tags", "reach"});
    market_.config.utility = SurplusUtility{distance_cost_};
    if (pairs_ == "features")
      market_.config.utility = SurplusUtility{distance_cost_ / 2, {}, DistanceKind::kFeatures};
    if (pairs_ == "vectors" || pairs_ == "products") market_.config.utility = DotUtility{};
  }

  void ChooseFlows() {
    market_.mean_gap = Between("gap", 0.05, 100);
    const double thickness = Between("thickness", 2, scored_ ? 120 : 400);
    const double buyers =
        Pick("sides", {"", "uneven", "uneven"}).empty() ? 1 : Between("ratio", 0.33, 3);
    rates_ = {buyers / (buyers + 1), 1 / (buyers + 1)};
    flow_ = Pick("flow", {"", "", "", "wave", "rush", "grow"});
    patience_ = {thickness, thickness * Between("sellers-patience", 0.33, 3)};
    laws_.buyer =
        Pick("buyers", {"exp", "exp", "exp", "fixed", "uniform", "lognormal", "weibull", "never"});
    laws_.seller =
        Pick("sellers", {"exp", "exp", "exp", "fixed", "uniform", "lognormal", "weibull", "never"});
    if (!Pick("fleet", {"", "", "", "", "", "returns"}).empty()) {
      job_ = Between("job", 10, 200);
      fleet_ = std::max(2.0, job_ * rates_.seller * 1.3);
      market_.options.sellers_return = true;
    }
    // A line that nobody leaves would have a million scores.
    if (scored_ && (laws_.buyer == "never" || laws_.seller == "never")) length_ /= 2;
  }

  void ChooseTerms() {
    market_.options.deadlines_known = !Pick("deadlines", {"", "", "known"}).empty();
    const Word costs = Pick("costs", {"", "", "", "wait", "abandon", "both"});
    const double typical = pairs_ == "yes-no" ? 1 : pairs_ == "bids" ? 2 : 10;
    Costs& terms = market_.config.costs;
    const bool both_sides = kind_.Below(2) == 0;
    if (costs == "wait" || costs == "both") {
      terms.wait.buyer = typical * Between("wait", 0.02, 0.5) / patience_.buyer / market_.mean_gap;
      if (both_sides) terms.wait.seller = terms.wait.buyer / 2;
    }
    if (costs == "abandon" || costs == "both") {
      terms.abandon.buyer = typical * Between("abandon", 0.05, 1);
      if (both_sides) terms.abandon.seller = terms.abandon.buyer / 2;
    }
  }

  void ChooseFormulas() {
    MarketConfig& config = market_.config;
    const double patience = patience_.buyer * market_.mean_gap;
    const double pace = Between("pace", 0.03, 0.4) * patience;  // Seconds a kilometre.
    config.travel_time = absl::StrCat(pace, " * distance");
    config.recheck = std::max(0.01, patience / 8);
    const Word formula = Pick("formula", {"accept", "accept", "eta", "lateness", "ageing"});
    const std::string cost = absl::StrCat(" - ", distance_cost_ / pace, " * ");
    config.utility = FormulaUtility{
        formula == "accept" ? absl::StrCat("buyer.value * seller.accept_rate", cost, "travel_time")
        : formula == "eta"  ? absl::StrCat("buyer.value * exp(-travel_time / ", 3 * pace, ")")
        : formula == "lateness" ? absl::StrCat("buyer.value", cost, "(start_in - buyer.ready_in)")
                                : absl::StrCat("buyer.value - 3 * min(1, buyer.waited / ", patience,
                                               ")", cost, "travel_time")};
    const Word allow = Pick("allow", {"", "", "tiers", "widening"});
    if (allow == "tiers")
      config.allow = absl::StrCat("seller.accept_rate > 0.6 || buyer.waited > ", patience / 3);
    if (allow == "widening")
      config.allow = absl::StrCat("distance < 1 + 3 * buyer.waited / ", patience);
    ready_ = Pick("ready", {"", "buyers", "buyers", "both"});
    if (ready_.empty()) return;
    notice_ = Between("notice", 0.2, 3) * patience;
    config.lookahead =
        Pick("lookahead", {"", "some"}).empty() ? 0 : Between("share", 0.1, 1) * notice_;
    if (!Pick("latest", {"", "some"}).empty()) slack_ = Between("slack", 0.3, 2) * patience;
  }

  // The level of values over time, around 0 and in units of their spread.
  void DrawLevels() {
    double level = 0;
    for (int time = 0; time <= length_; ++time) {
      if (values_ == "wander") level += 0.06 * draw_.Normal();
      if (values_ == "rise") level = 4 * (time / length_ - 0.5);
      if (values_ == "step") level = time < 0.4 * length_ ? 1 : -1.5;
      levels_.push_back(level);
    }
  }

  // At most 3.
  double Intensity(Side side, double time) const {
    const double phase = time / length_;
    if (flow_ == "wave")
      return 1 + 0.7 * std::sin(6 * std::numbers::pi * phase - (side == Side::kSeller));
    if (side == Side::kSeller) return 1;
    if (flow_ == "rush") return std::fmod(3 * phase, 1) > 0.8 ? 3 : 0.5;
    return flow_ == "grow" ? 0.4 + 1.2 * phase : 1;
  }

  double Patience(Side side) {
    const Word law = laws_[side];
    if (law == "never") return kNever;
    const double exponential = draw_.Exponential();
    return patience_[side] * (law == "fixed"       ? 1
                              : law == "uniform"   ? 2 * draw_.Uniform()
                              : law == "lognormal" ? std::exp(draw_.Normal() - 0.5)
                              : law == "weibull"   ? exponential * exponential / 2
                                                   : exponential);
  }

  // With a mean of about 1.
  double Quality() {
    if (spread_ == "near") return 1 - 0.05 * draw_.Uniform();
    if (spread_ == "some") return std::exp(0.4 * draw_.Normal());
    if (spread_ == "wide") return std::exp(0.9 * draw_.Normal() - 0.4);
    return spread_ == "heavy" ? 0.55 * std::pow(draw_.Uniform(), -1 / 2.2) : 1;
  }

  Location Place(Side side) {
    const double east = side == Side::kSeller ? 0.3 : 0;
    return {1.3 * draw_.Normal() / kKmPerDegree, (east + 1.3 * draw_.Normal()) / kKmPerDegree};
  }

  Agent DrawAgent(Side side, double time) {
    const bool buys = side == Side::kBuyer;
    const double level = levels_[static_cast<size_t>(time)];
    const double quality = Quality() * (buys ? std::exp(0.15 * level) : 1);
    Agent agent{.side = side, .value = buys ? 10 * quality : 0, .location = Place(side)};
    if (pairs_ == "bids") agent.value = 100 + level + (buys ? 2 * Quality() : 3 - 2 * Quality());
    if (pairs_ == "products") agent.features = {static_cast<float>(3 * quality)};
    const double length = pairs_ == "vectors" ? 3 * quality / std::pow(dimensions_, 0.25) : 1;
    for (size_t i = 0; i < dimensions_; ++i)
      agent.features.push_back(static_cast<float>(length * draw_.Normal()));
    const double luck = draw_.Uniform();
    if (filter_ == "rare-class") {
      agent.agent_class = luck < 0.08 ? "van" : "car";
      if (buys && luck < 0.08) agent.accepts = {"van"};
    } else if (filter_ == "zones") {
      agent.accepts = {agent.agent_class = luck < (buys ? 0.6 : 0.5) ? "a"
                                           : luck < 0.9              ? "b"
                                                                     : "c"};
    } else if (filter_ == "tags") {
      if (luck < (buys ? 0.2 : 0.35)) (buys ? agent.required_tags : agent.tags) = {"pet"};
    } else if (filter_ == "reach" && buys) {
      agent.max_distance = 0.7 + 2 * luck;
    }
    return agent;
  }

  void Add(Side side, double time, double patience) {
    LogRow row{.agent = DrawAgent(side, time),
               .arrival_time = time * market_.mean_gap,
               .stay = patience * market_.mean_gap};
    if (formulas_ && side == Side::kSeller)
      row.agent.attributes["accept_rate"] = 0.3 + 0.7 * draw_.Uniform();
    if (ready_ == "both" || (ready_ == "buyers" && side == Side::kBuyer)) {
      const double notice = 2 * notice_ * draw_.Uniform();
      row.agent.ready_time = row.arrival_time + notice;
      row.stay += notice;
      if (side == Side::kBuyer && slack_ > 0)
        row.agent.latest_start_time = *row.agent.ready_time + slack_;
    }
    if (job_ > 0 && side == Side::kBuyer) {
      row.duration = job_ * (0.5 + draw_.Uniform()) * market_.mean_gap;
      row.end_location = Place(Side::kSeller);
    }
    market_.log.rows.push_back(std::move(row));
  }

  void DrawSide(Side side) {
    if (job_ > 0 && side == Side::kSeller) {  // Two shifts, whose starts are spread out.
      for (int i = 0; i < 2 * fleet_; ++i)
        Add(side, i % 2 * length_ / 2 + job_ * draw_.Uniform(), length_ / 2);
      return;
    }
    for (double time = 0; (time += draw_.Exponential() / (3 * rates_[side])) < length_;) {
      if (3 * draw_.Uniform() < Intensity(side, time)) Add(side, time, Patience(side));
    }
  }

  void GiveScores() {
    const std::vector<LogRow>& rows = market_.log.rows;
    const MarketConfig utility{.utility = std::exchange(market_.config.utility, ScoresUtility{})};
    const auto function =
        internal::CompileUtility(utility, internal::ShapeOf(utility, rows[0].agent));
    for (uint32_t first = 0; first < rows.size(); ++first) {
      const double end = rows[first].arrival_time + rows[first].stay;
      for (uint32_t second = first; second < rows.size() && rows[second].arrival_time <= end;
           ++second) {
        if (rows[first].agent.side == rows[second].agent.side) continue;
        const BySide<uint32_t> pair = rows[first].agent.side == Side::kBuyer
                                          ? BySide<uint32_t>{first, second}
                                          : BySide<uint32_t>{second, first};
        const double level =
            levels_[static_cast<size_t>(rows[second].arrival_time / market_.mean_gap)];
        const double score =
            pairs_ == "yes-no" ? 1
            : pairs_ == "draws"
                ? 10 * Quality() * std::exp(0.15 * level)
                : function->Value({rows[pair.buyer].agent, rows[pair.seller].agent});
        if (score > 0 && draw_.Uniform() < density_) market_.log.pairs.push_back({pair, score});
      }
    }
  }

  Random kind_;
  Random draw_;
  const bool formulas_;
  RandomMarket market_;
  Word pairs_, spread_, values_, filter_, flow_, ready_;
  double notice_ = 0;  // The mean seconds from an arrival to its ready time,
  double slack_ = 0;   // and those from then to its latest start, if it has one.
  BySide<Word> laws_;
  bool scored_ = false;
  double length_ = 3000;
  double distance_cost_ = 0;
  size_t dimensions_ = 0;
  double density_ = 1;  // The share of pairs that have a score.
  BySide<double> rates_;
  BySide<double> patience_;
  double job_ = 0;  // How long a seller is away after a match; 0 if it never returns.
  double fleet_ = 0;
  std::vector<double> levels_;
};

}  // namespace

RandomMarket ComposeMarket(uint64_t number, uint64_t run) {
  return Composer(number, run).Compose();
}

}  // namespace matcher::test
