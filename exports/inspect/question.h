#pragma once

#include <string>
#include <vector>

namespace matcher {

// Something about an export that the file does not settle.
struct Question {
  struct Answer {
    std::string text;
    std::vector<std::string> arguments;  // The flags that say so to `inspect`.
  };

  std::string text;
  std::vector<Answer> answers;  // Empty if the text says how to answer.
  // No answer is safe to assume, so no command is proposed until the user gives one.
  bool blocks = false;
};

}  // namespace matcher
