// Guesses what a file's columns mean, from their names and their values.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "absl/functional/function_ref.h"
#include "exports/columns/row.h"
#include "exports/columns/settings.h"
#include "exports/inspect/excerpt.h"
#include "exports/inspect/profile.h"
#include "exports/inspect/question.h"

namespace matcher::internal {

// A column that has been assigned to a field.
struct Pick {
  Field field = Field::kId;
  uint32_t feature = 0;
  std::vector<size_t> sources;
  std::string reason;
  bool given = false;  // By the user.
};

struct StatusWord {
  std::string text;
  size_t count = 0;
  Happening meaning = Happening::kIgnored;
  std::string reason;
};

// The guesses so far about how to read a file. The excerpt must outlive it.
struct Proposal {
  const Pick* Find(Field field) const;
  // The pick for the time that every row needs.
  const Pick* FirstTime() const;
  bool IsFree(const Profile& profile) const { return !taken[profile.column]; }
  // Assigns columns to `field`, unless it already has some.
  void Take(Field field, std::vector<size_t> sources, std::string reason, uint32_t feature = 0);
  // The unassigned column with the highest positive score. The first wins a tie.
  const Profile* Best(absl::FunctionRef<double(const Profile&)> score) const;
  // Names the columns as --columns would. Shown also adds quotes.
  std::string SourceOf(const std::vector<size_t>& sources) const;
  std::string Shown(size_t column) const;
  // Both add a question. After Require, no command is proposed until the user has answered.
  void Ask(std::string text, std::vector<Question::Answer> answers = {});
  void Require(std::string text, std::vector<Question::Answer> answers = {});
  // The answer that `field` is in these columns.
  Question::Answer AnswerWith(Field field, const std::vector<size_t>& sources) const;

  Excerpt& excerpt;
  const Settings& given;  // What the user's flags say.
  std::vector<Profile> profiles;
  std::vector<bool> taken;

  std::optional<Side> side;  // Set if the file has one side only.
  bool fleet = false;        // A fleet will be the sellers.
  RowShape shape = RowShape::kAgents;
  std::string shape_reason;
  std::vector<Pick> picks;
  BySide<std::string> sides;  // Empty if the file has Matcher's own words.
  std::vector<StatusWord> words;
  std::string time_unit;
  std::vector<Question> questions;
};

// A column of times, or a date and a time together.
struct TimeColumn {
  std::vector<size_t> sources;
  const Profile* profile = nullptr;  // Of the last source.
};

// The steps, in their order. Each adds to the proposal.
void GuessSides(Proposal& proposal);
std::vector<TimeColumn> FindTimeColumns(Proposal& proposal);
void GuessShape(const std::vector<TimeColumn>& times, Proposal& proposal);
void GuessTimes(std::vector<TimeColumn> times, Proposal& proposal);
void QuestionUnits(Proposal& proposal);
void GuessPlaces(Proposal& proposal);
void GuessId(Proposal& proposal);
void GuessTraits(Proposal& proposal);
void GuessWords(Proposal& proposal);

// How many positions a row has.
size_t CountPlaces(const Proposal& proposal);
// Whether a name speaks of a trip's end, or of its start.
bool NamesEnd(const Profile& profile);
bool NamesStart(const Profile& profile);
// The column that names the seller who served each row, if any does.
const Profile* FindSellers(const Proposal& proposal);
// The column that most looks like the outcomes of stays, if any does.
const Profile* FindOutcomes(const Proposal& proposal);

}  // namespace matcher::internal
