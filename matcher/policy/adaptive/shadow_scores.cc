#include "matcher/policy/adaptive/shadow_scores.h"

#include <algorithm>
#include <memory>
#include <vector>

namespace matcher::internal {
namespace {

class ShadowScoresIndex final : public Index {
 public:
  ShadowScoresIndex(const Backtest& backtest, const ScoreLaw& law)
      : backtest_(backtest), law_(law) {}

  void Append(const Waiter& waiter) override { entries_.push_back(EntryOf(waiter)); }
  void Remove(const Waiter& waiter, const Waiter& /*last*/) override {
    entries_[waiter.slot] = entries_.back();
    entries_.pop_back();
  }

  void Search(const Slots& slots, Shortlist& shortlist) const override {
    const Entry seeker = EntryOf(shortlist.seeker());
    for (size_t slot = 0; slot < entries_.size(); ++slot) {
      const Entry& other = entries_[slot];
      const double utility =
          other.token < seeker.token ? ScoreOf(other, seeker) : ScoreOf(seeker, other);
      if (utility != -kNever) shortlist.Offer(*slots[slot], utility);
    }
  }

  size_t CostPerAgent() const override { return 30; }

 private:
  struct Entry {
    uint64_t token = 0;
    const FollowedAgent* agent = nullptr;
    ScoreLaw::Party party;
  };

  Entry EntryOf(const Waiter& waiter) const {
    const auto agent =
        std::ranges::lower_bound(backtest_.agents[waiter.side()], waiter.token, {},
                                 [](const FollowedAgent& one) { return one.sampled.token; });
    return {waiter.token, &*agent, law_.PartyOf(waiter.visit)};
  }

  double ScoreOf(const Entry& older, const Entry& newer) const {
    if (older.agent->end < newer.agent->arrival_time) return law_.Draw(older.party, newer.party);
    const std::vector<KnownScore>& scores = newer.agent->scores;
    const auto known = std::ranges::lower_bound(scores, older.token, {}, &KnownScore::token);
    if (known != scores.end() && known->token == older.token) return known->utility;
    return std::min(law_.Draw(older.party, newer.party), newer.agent->best_left_out);
  }

  const Backtest& backtest_;
  const ScoreLaw& law_;
  std::vector<Entry> entries_;  // By slot.
};

}  // namespace

NewIndexFunction ShadowScores(const Backtest& backtest, const ScoreLaw& law) {
  return [&] { return std::make_unique<ShadowScoresIndex>(backtest, law); };
}

}  // namespace matcher::internal
