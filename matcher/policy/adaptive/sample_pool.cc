#include "matcher/policy/adaptive/sample_pool.h"

#include <algorithm>

namespace matcher::internal {

Waiter StandInFor(const OpenVisit& visit, uint64_t token, ClassTable& classes) {
  Waiter stand_in{.visit = visit, .token = token};
  stand_in.picky = visit.latest_start_time() != kNever;
  if (!visit.has_texts()) return stand_in;
  const VisitPtr whole = visit.Unpack();
  if (!classes.CheckRoomFor(whole->agent).ok()) return {};
  stand_in.classes = classes.Register(whole->agent);
  stand_in.picky = IsPicky(*whole);
  return stand_in;
}

OpenVisit SamplePool::MovedTo(double active_time, const OpenVisit& visit) const {
  if (!visit.has_times() && !pool_.index().ReadsTime()) return visit;
  Visit moved = *visit.Unpack();
  for (auto* time : {&moved.agent.ready_time, &moved.agent.latest_start_time}) {
    if (*time) *time = active_time + std::clamp(**time - visit.active_time(), -1e100, 1e100);
  }
  moved.arrival_time = active_time;
  moved.active_time.reset();
  moved.deadline = kNever;
  return OpenVisit(moved);
}

void SamplePool::Add(uint32_t number, const OpenVisit& visit, double active_time, double price) {
  Waiter& stand_in = stand_ins_[number] = StandInFor(MovedTo(active_time, visit), number, classes_);
  stand_in.price = price;
  if (!stand_in.visit.empty()) pool_.Insert(stand_in);
}

void SamplePool::Remove(uint32_t number) {
  if (stand_ins_[number].pooled()) pool_.Remove(stand_ins_[number]);
}

void SamplePool::RaisePrice(uint32_t number, double raise) {
  Waiter& stand_in = stand_ins_[number];
  if (!stand_in.pooled() || !(stand_in.price + raise < 1e300)) return;
  pool_.Remove(stand_in);
  stand_in.price += raise;
  pool_.Insert(stand_in);
}

const std::vector<Mate>& SamplePool::Search(const OpenVisit& visit, double active_time,
                                            const Shortlist::Rules& rules,
                                            Shortlist& shortlist) const {
  Waiter seeker{.visit = MovedTo(active_time, visit),
                .picky = visit.has_texts() || visit.has_times()};
  const std::optional<ClassBits> classes =
      visit.has_texts() ? classes_.Find(visit.Unpack()->agent) : ClassBits{};
  shortlist.Reset(seeker, rules);
  if (classes) {
    seeker.classes = *classes;
    pool_.Search(shortlist);
  }
  return shortlist.Ranked();
}

}  // namespace matcher::internal
