#include "proto/convert/trial.h"

#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "proto/convert/times.h"

namespace matcher {
namespace {

using TrialMessage = v1::GetTrialResponse;

// The message's verdicts are these, in the same order, from 1.
static_assert(static_cast<int>(TrialResult::Verdict::kLengthenPeriod) + 1 ==
              TrialMessage::Verdict_MAX);

void SetInterval(const Interval& interval, TrialMessage::Interval* message) {
  message->set_low(interval.low);
  message->set_high(interval.high);
}

TrialResult::Effect EffectFrom(const TrialMessage::Effect& message) {
  TrialResult::Effect effect{message.control(), message.trial()};
  if (message.has_change()) effect.change = {message.change().low(), message.change().high()};
  return effect;
}

void SetEffect(const TrialResult::Effect& effect, TrialMessage::Effect* message) {
  message->set_control(effect.control);
  message->set_trial(effect.trial);
  if (effect.change) SetInterval(*effect.change, message->mutable_change());
}

}  // namespace

absl::StatusOr<TrialResult> FromProto(const TrialMessage& message) {
  if (message.verdict() < 1 || message.verdict() > TrialMessage::Verdict_MAX)
    return Invalid("verdict ", static_cast<int>(message.verdict()), " is unknown");
  TrialResult result{
      .periods = message.periods(),
      .verdict = static_cast<TrialResult::Verdict>(message.verdict() - 1),
      .abandoned = {EffectFrom(message.buyers().abandoned()),
                    EffectFrom(message.sellers().abandoned())},
      .wait = {EffectFrom(message.buyers().wait()), EffectFrom(message.sellers().wait())}};
  if (message.has_lift()) result.lift = message.lift();
  if (message.has_lift_interval())
    result.lift_interval = {message.lift_interval().low(), message.lift_interval().high()};
  ASSIGN_OR_RETURN(result.time_left,
                   SecondsIf(message.has_time_left(), "time_left", message.time_left()));
  ASSIGN_OR_RETURN(result.settling_time, Seconds("settling_time", message.settling_time()));
  return result;
}

void ToProto(const TrialResult& result, TrialMessage* message) {
  message->set_periods(static_cast<uint32_t>(result.periods));
  if (result.lift) message->set_lift(*result.lift);
  if (result.lift_interval) SetInterval(*result.lift_interval, message->mutable_lift_interval());
  message->set_verdict(static_cast<TrialMessage::Verdict>(static_cast<int>(result.verdict) + 1));
  if (result.time_left) SetSeconds(*result.time_left, message->mutable_time_left());
  SetSeconds(result.settling_time, message->mutable_settling_time());
  for (const Side side : kSides) {
    auto* effects = side == Side::kBuyer ? message->mutable_buyers() : message->mutable_sellers();
    SetEffect(result.abandoned[side], effects->mutable_abandoned());
    SetEffect(result.wait[side], effects->mutable_wait());
  }
}

}  // namespace matcher
