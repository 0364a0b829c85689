#include "exports/inspect/proposal.h"

#include <algorithm>
#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "exports/columns/schema.h"
#include "matcher/base/errors.h"
#include "matcher/text/spelling.h"

namespace matcher::internal {

const Pick* Proposal::Find(Field field) const {
  const auto pick = std::ranges::find(picks, field, &Pick::field);
  return pick != picks.end() ? &*pick : nullptr;
}

const Pick* Proposal::FirstTime() const {
  return Find(shape == RowShape::kEvents ? Field::kTime : Field::kArrivalTime);
}

void Proposal::Take(Field field, std::vector<size_t> sources, std::string reason,
                    uint32_t feature) {
  if (field != Field::kFeature && Find(field) != nullptr) return;
  if (!sources.empty()) taken[sources.back()] = true;  // A date may serve several times.
  picks.push_back({field, feature, std::move(sources), std::move(reason)});
}

const Profile* Proposal::Best(absl::FunctionRef<double(const Profile&)> score) const {
  const Profile* best = nullptr;
  double most = 0;
  for (const Profile& profile : profiles) {
    if (!IsFree(profile) || profile.kind == ValueKind::kEmpty) continue;
    if (const double points = score(profile); points > most) {
      most = points;
      best = &profile;
    }
  }
  return best;
}

std::string Proposal::SourceOf(const std::vector<size_t>& sources) const {
  if (sources.empty()) return "#0";
  return absl::StrJoin(sources, "+",
                       [&](std::string* out, size_t column) { *out += excerpt.SourceOf(column); });
}

std::string Proposal::Shown(size_t column) const { return Quote(excerpt.SourceOf(column)); }

void Proposal::Ask(std::string text, std::vector<Question::Answer> answers) {
  questions.push_back({std::move(text), std::move(answers)});
}

void Proposal::Require(std::string text, std::vector<Question::Answer> answers) {
  questions.push_back({std::move(text), std::move(answers), /*blocks=*/true});
}

Question::Answer Proposal::AnswerWith(Field field, const std::vector<size_t>& sources) const {
  const std::string source = SourceOf(sources);
  return {Quote(source), {"--columns", JoinEntries({absl::StrCat(FieldName(field), "=", source)})}};
}

bool NamesEnd(const Profile& profile) {
  return profile.Named(
      "drop* do des dest* dst end ended ending endtime to deliver* complet* finish* stop* return* "
      "alight*");
}

bool NamesStart(const Profile& profile) {
  return profile.Named(
      "pick* pu org orig* start* from source src begin* board* restaurant* store* merchant*");
}

}  // namespace matcher::internal
