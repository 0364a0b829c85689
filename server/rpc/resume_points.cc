#include "server/rpc/resume_points.h"

#include <algorithm>
#include <utility>

#include "absl/strings/str_cat.h"
#include "matcher/base/errors.h"

namespace matcher::server {
namespace {

void KeepPoint(std::vector<uint64_t>& latest, uint64_t sequence) {
  constexpr size_t kMaxPoints = 64;
  std::erase(latest, sequence);
  if (latest.size() == kMaxPoints) latest.erase(latest.begin());
  latest.push_back(sequence);
}

}  // namespace

ResumePoints::Name& ResumePoints::NameOf(const Point& point) {
  if (names_.size() >= max_names_ && !names_.contains(point.market)) names_.erase(names_.begin());
  Name& name = names_.try_emplace(point.market, Name{.present = {point.market_id}}).first->second;
  // A deleted market's watches may end after the new one's have begun.
  const bool late = name.earlier.furthest > 0 && point.market_id == name.earlier.market_id;
  if (late || point.market_id == name.present.market_id) return name;
  // A market that nobody watched must not hide the one before it.
  if (name.present.furthest > 0) name.earlier = std::move(name.present);
  name.present = {point.market_id};
  return name;
}

ResumePoints::Given& ResumePoints::GivenFor(const Point& point) {
  Name& name = NameOf(point);
  return point.market_id == name.present.market_id ? name.present : name.earlier;
}

void ResumePoints::NoteSent(Point point) {
  const std::lock_guard lock(mutex_);
  Given& given = GivenFor(point);
  given.furthest = std::max(given.furthest, point.sequence);
}

void ResumePoints::NoteEnded(Point point) {
  const std::lock_guard lock(mutex_);
  Given& given = GivenFor(point);
  given.furthest = std::max(given.furthest, point.sequence);
  KeepPoint(given.ended, point.sequence);
}

void ResumePoints::NoteShown(Point point) {
  const std::lock_guard lock(mutex_);
  KeepPoint(GivenFor(point).shown, point.sequence);
}

absl::Status ResumePoints::Check(Point point) {
  const uint64_t after = point.sequence;
  const auto among = [&](const std::vector<uint64_t>& points) {
    return std::ranges::count(points, after) > 0;
  };
  const std::lock_guard lock(mutex_);
  const auto& [earlier, present] = NameOf(point);
  if (after == 0 || after == present.furthest || among(present.ended) || among(present.shown))
    return absl::OkStatus();
  if (!among(earlier.ended) && (after < present.furthest || after > earlier.furthest))
    return absl::OkStatus();
  return absl::OutOfRangeError(absl::StrCat(
      "after_sequence ", after, " seems to be from the market ", Quote(point.market),
      " that was deleted; watch the new one from 0, or give its market_id, ", point.market_id));
}

}  // namespace matcher::server
