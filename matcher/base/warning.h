// A warning states an assumption or a limit of a correct result. Anything that would make the
// result wrong must be an error instead.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <initializer_list>
#include <string>
#include <utility>
#include <vector>

namespace matcher {

// What a warning is about. Scripts rely on the names, which docs/warnings.md explains.
enum class WarningCode : uint8_t {
  kInput,
  kAssumption,
  kFit,
  kDrift,
  kModel,
  kTheory,
  kAdvice,
  kApproximate,
  kNoMatch,
  kSetting,
  kHistory,
};

inline const char* WarningCodeName(WarningCode code) {
  constexpr const char* kNames[] = {"input",    "assumption", "fit",    "drift",
                                    "model",    "theory",     "advice", "approximate",
                                    "no_match", "setting",    "history"};
  return kNames[static_cast<size_t>(code)];
}

// Sentences for a person, each with a code for a program.
class WarningList {
 public:
  void Add(WarningCode code, std::string sentence) {
    codes_.push_back(code);
    sentences_.push_back(std::move(sentence));
  }
  void AddEach(WarningCode code, const std::vector<std::string>& sentences) {
    for (const std::string& sentence : sentences) Add(code, sentence);
  }
  void Append(const WarningList& more) {
    for (size_t i = 0; i < more.codes_.size(); ++i) Add(more.codes_[i], more.sentences_[i]);
  }

  WarningList Only(std::initializer_list<WarningCode> codes) const { return Select(codes, true); }
  WarningList Without(std::initializer_list<WarningCode> codes) const {
    return Select(codes, false);
  }

  // These two are in the same order.
  const std::vector<WarningCode>& codes() const { return codes_; }
  const std::vector<std::string>& sentences() const { return sentences_; }

 private:
  WarningList Select(std::initializer_list<WarningCode> codes, bool listed) const {
    WarningList selected;
    for (size_t i = 0; i < codes_.size(); ++i) {
      if ((std::ranges::count(codes, codes_[i]) > 0) == listed)
        selected.Add(codes_[i], sentences_[i]);
    }
    return selected;
  }

  std::vector<WarningCode> codes_;
  std::vector<std::string> sentences_;
};

}  // namespace matcher
