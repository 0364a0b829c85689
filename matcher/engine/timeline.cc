// What the passing of time does to a market.
#include <algorithm>
#include <utility>

#include "matcher/base/checks.h"
#include "matcher/base/status_macros.h"
#include "matcher/engine/engine.h"

namespace matcher::internal {
namespace {

// Without max_timeouts, a pair that never answers is offered again and again. However far the clock
// jumps, only this many rounds are played out, the last ones.
constexpr double kMostOffersInAJump = 1000;

}  // namespace

absl::Status Engine::AdvanceTime(double time, Events& events) {
  RETURN_IF_ERROR(CheckFinite("time", time));
  return RunUntil(time, true, events);
}

Agenda Engine::AgendaAfter(double batch_done) const {
  const auto now_if = [&](bool pending) { return pending ? state_->time() : kNever; };
  Agenda agenda;
  agenda[Task::kBatchPair] = now_if(batch_.has_value());
  agenda[Task::kSwitch] = state_->turn_end();
  agenda[Task::kReview] = state_->rule().review_time();
  agenda[Task::kRefit] = now_if(state_->refitting());
  agenda[Task::kSweep] = now_if(!sweeps_.empty());
  agenda[Task::kLastCall] = state_->last_calls().next_time();
  agenda[Task::kDeadline] = state_->deadlines().next_time();
  agenda[Task::kWaitLimit] = state_->wait_limits().next_time();
  agenda[Task::kOverdue] = now_if(!overdue_.empty());
  agenda[Task::kRecheck] = state_->next_recheck_time();
  agenda[Task::kRestEnd] = state_->rest_ends().next_time();
  agenda[Task::kRetry] = now_if(!rested_.empty());
  agenda[Task::kOfferTimeout] = state_->offer_deadlines().next_time();
  agenda[Task::kActivation] = state_->activations().next_time();
  agenda[Task::kSolve] = state_->rules().solver().solve_time();
  agenda[Task::kBatch] = NextBatch(batch_done).second;
  if (deferral_.until < state_->time()) return agenda;
  for (const Task task : kDeferrable) agenda[task] = std::max(agenda[task], deferral_.until);
  return agenda;
}

// What a command does while work is deferred must be the start of what Work would do, since a
// replay knows only how many steps there were.
Agenda Engine::AgendaToPlay(bool holds) const {
  const Agenda agenda = AgendaAfter(batch_done_);
  if (deferral_.until < state_->time()) return agenda;
  Agenda urgent = agenda;
  for (const Task task : kDeferrable) urgent[task] = kNever;
  return holds || urgent.HasTaskBefore(deferral_.until) ? urgent : agenda;
}

double Engine::NextDueTime() const {
  return std::max(state_->time(), AgendaAfter(batch_done_).next_time());
}

bool Engine::HasWorkBefore(double time) const {
  return state_->untidy() || AgendaAfter(batch_done_).HasTaskBefore(std::max(time, state_->time()));
}

bool Engine::can_take_snapshot() const {
  return !backlog_ && !batch_ &&
         std::min(state_->offer_deadlines().next_time(), state_->activations().next_time()) >
             state_->time();
}

absl::Status Engine::Play(double time, bool close_instant, bool overrun, Events& events) {
  time = std::max(time, state_->time());
  while (true) {
    const bool holds = !overrun && !batch_ && time <= deferral_.until;
    // A replay must learn that work was done since the deferral.
    if (holds && deferral_.overrun) Defer(deferral_.until, events);
    if (holds && deferral_.all) break;
    const Agenda agenda = AgendaToPlay(holds);
    const bool tidies = !holds && state_->untidy();
    if (!tidies && !(close_instant ? agenda.next_time() <= time : agenda.HasTaskBefore(time)))
      break;
    if (pace_ != nullptr && (has_large_batch() || pace_->IsSpent())) return Behind();
    if (tidies) {
      state_->Tidy();
      continue;
    }
    // A replay makes a command of each timeout.
    const bool times_out = agenda.next() == Task::kOfferTimeout;
    if (times_out && deferral_.overrun && agenda.next_time() <= deferral_.until) {
      state_->AdvanceClock(agenda.next_time());
      Defer(deferral_.until, events);
    }
    deferral_.overrun |= overrun && !times_out;
    Perform(agenda.next(), agenda.next_time(), time, events);
  }
  state_->AdvanceClock(time);
  return absl::OkStatus();
}

void Engine::Defer(double until, Events& events) {
  const bool rematching = !sweeps_.empty() && sweeps_.back().kind == Sweep::Kind::kEveryone &&
                          sweeps_.back().cause == MatchCause::kRematch;
  Emit(Deferred{steps_, until, rematching}, events);
  deferral_ = {until, /*all=*/until <= state_->time()};
}

void Engine::RepeatDeferral(uint64_t steps, double until, double time, Events& events) {
  deferral_.overrun = true;
  // Under another config the steps are not the server's, and may end before `time` or in a batch.
  for (Agenda agenda; (agenda = AgendaToPlay(/*holds=*/false)).next_time() <= time &&
                      (steps_ < steps || batch_ || agenda.next_time() < time);)
    Perform(agenda.next(), agenda.next_time(), time, events);
  state_->AdvanceClock(time);
  Defer(until, events);
}

void Engine::Perform(Task task, double due, double target, Events& events) {
  // A batch's number depends on the clock, so it is read before the clock moves.
  const double batch = task == Task::kBatch ? NextBatch(batch_done_).first : 0;
  state_->AdvanceClock(due);
  ++steps_;
  switch (task) {
    case Task::kBatchPair:
      return AdvanceBatch(target, events);
    case Task::kSwitch:
      return Switch(target);
    case Task::kReview:
      return LookAtCheaper(state_->ReviewPrices(), events);
    case Task::kRefit:
      return state_->RefitSome();
    case Task::kSweep:
      return AdvanceSweep(events);
    case Task::kLastCall:
      return MakeLastCall(state_->last_calls().next(), events);
    case Task::kDeadline:
      return ExpireNext(events);
    case Task::kWaitLimit:
      // One at a time, unless priorities must order all who are due.
      if (state_->config().priority.empty()) return TakeBestMate(state_->PassWaitLimit(), events);
      return LineUp(state_->PassWaitLimit(), overdue_);
    case Task::kOverdue:
      if (Waiter* waiter = state_->FindPooled(overdue_.Take()); waiter && waiter->overdue)
        TakeBestMate(*waiter, events);
      return;
    case Task::kRecheck:
      return Recheck(target, events);
    case Task::kActivation:
      return ActivateNext(events);
    case Task::kRestEnd:
      // A pair's rest is at both of its ends, so all end before anyone looks.
      rested_.Add(state_->rest_ends().next(), /*priority=*/0);
      return Emit(Rested{state_->roster().Find(state_->rest_ends().next())->visit.Unpack()},
                  events);
    case Task::kRetry:
      if (Waiter* waiter = state_->FindPooled(rested_.Take()))
        Consider(*waiter, MatchCause::kRetry, events);
      return;
    case Task::kOfferTimeout:
      return TimeOutOffer(target, events);
    case Task::kSolve:
      return Emit(Retuned{state_->rules().solver().job()->Run()}, events);
    case Task::kBatch:
      return BeginBatch(batch);
  }
}

// Rechecks, plans and switches go on while nothing happens, and a clock can jump by years. So after
// many rounds with no event, only the last round before the next thing that is due is played out.
double Engine::SkippableUntil(Task task, double period, double target) const {
  const auto pooled =
      static_cast<double>(state_->pools().buyer.size() + state_->pools().seller.size());
  const double most_rounds = std::clamp(1e7 / pooled, 1e3, 1e5);
  const double now = state_->time();
  if (now - state_->last_event_time() <= most_rounds * period) return now;
  Agenda agenda = AgendaAfter(batch_done_);
  agenda[task] = agenda[Task::kRecheck] = agenda[Task::kBatch] = kNever;
  return std::max(now, std::min(target, agenda.next_time()) - period);
}

// The policy that takes over looks at everyone whom the other has left waiting.
void Engine::Switch(double target) {
  state_->SwitchUntil(SkippableUntil(Task::kSwitch, state_->config().trial->period, target));
  batch_done_ = 0;
  planned_.clear();
  QueueRematch(MatchCause::kSwitch);
}

void Engine::Recheck(double target, Events& events) {
  Rechecks& rechecks = state_->rechecks();
  Waiter& waiter = *state_->roster().Find(rechecks.next());
  rechecks.PassNext(SkippableUntil(Task::kRecheck, rechecks.period(), target));
  Consider(waiter, MatchCause::kRecheck, events);
}

void Engine::ExpireNext(Events& events) {
  Emit(Expired{state_->deadlines().next().visit.Unpack()}, events);
}

void Engine::ActivateNext(Events& events) {
  const OpenVisit& visit = state_->roster().Find(state_->activations().next())->visit;
  if (visit.deadline() < state_->time()) return Emit(Expired{visit.Unpack()}, events);
  Emit(Activated{visit.Unpack()}, events);
  Finish(events);
}

// Everything that was missed happens at one instant, in an order of its own. Those whose deadlines
// have passed leave first, so that nobody is matched with an agent who has gone. A sweep from
// before is left for later, since calls need not wait for it.
bool Engine::Resume(double time, size_t most_events, Events& events) {
  time = std::max(time, state_->time());
  if (!backlog_) {
    Backlog& backlog = backlog_.emplace();
    backlog.switched = state_->SwitchUntil(time);
    state_->FinishRefit();
    if (backlog.switched) batch_done_ = 0;
    backlog.batch = MissedBatch(time);
    state_->ReviewPricesUntil(time, backlog.cheaper);
    state_->AdvanceClock(time);
    state_->rechecks().SkipUntil(time);
    while (state_->rules().solver().solve_time() <= time) {
      Perform(Task::kSolve, time, time, events);
      state_->ReviewPricesUntil(time, backlog.cheaper);
    }
  }
  while (events.size() < most_events) {
    Agenda agenda = AgendaAfter(batch_done_);
    const auto performs = [&](Task task) {
      if (agenda[task] > time) return false;
      Perform(task, time, time, events);
      return true;
    };
    if (performs(Task::kBatchPair) || performs(Task::kDeadline)) continue;
    if (!backlog_->cheaper.empty()) {
      std::vector<uint64_t> tokens = std::exchange(backlog_->cheaper, {});
      std::ranges::sort(tokens);
      tokens.erase(std::unique(tokens.begin(), tokens.end()), tokens.end());
      LookAtCheaper(tokens, events);
      continue;
    }
    if (performs(Task::kLastCall) || performs(Task::kWaitLimit) || performs(Task::kOverdue) ||
        performs(Task::kRestEnd) || performs(Task::kRetry) || performs(Task::kActivation) ||
        (backlog_->sweeps && performs(Task::kSweep)))
      continue;
    if (std::exchange(backlog_->switched, false)) {
      QueueRematch(MatchCause::kSwitch);
      backlog_->sweeps = true;
    } else if (const std::optional<double> number = std::exchange(backlog_->batch, {})) {
      BeginBatch(*number);
    } else if (!performs(Task::kOfferTimeout)) {
      backlog_.reset();
      steps_ = 0;
      return true;
    }
  }
  return false;
}

void Engine::MakeLastCall(Waiter& waiter, Events& events) {
  state_->last_calls().Remove(waiter);
  TryMatch(waiter, {.min_rank = state_->rule().LastRank(waiter)}, MatchCause::kLastCall, events);
}

void Engine::LookAtCheaper(const std::vector<uint64_t>& tokens, Events& events) {
  for (const uint64_t token : tokens) {
    if (Waiter* waiter = state_->FindPooled(token))
      TryMatch(*waiter, {.min_rank = MinRank(*waiter)}, MatchCause::kLowerPrice, events);
  }
}

void Engine::TimeOutOffer(double target, Events& events) {
  const OpenMatch& match = state_->next_offer();
  const double rest = match.offer->retry_after.value_or(kDefaultRetryAfter);
  const std::optional<OfferTerms>& terms = state_->config().offer;
  const double round = (terms ? terms->timeout : kNever) + rest;
  const double retry_time = std::max(state_->time() + rest, target - kMostOffersInAJump * round);
  EmitDecline(match, {true, true}, retry_time, /*ttl=*/std::nullopt, /*timed_out=*/true, events);
}

bool Engine::MayMatchBefore(double time) const {
  Agenda agenda = AgendaAfter(0);
  agenda[Task::kDeadline] = kNever;
  return agenda.HasTaskBefore(time);
}

absl::Status Engine::RunIfAnyoneMayLeave(double time, Events& events) {
  return AgendaAfter(0).HasTaskBefore(time) ? RunUntil(time, false, events) : absl::OkStatus();
}

}  // namespace matcher::internal
