#pragma once

#include <memory>
#include <string>

namespace matcher::internal {

// A long computation that a rule needs by a known time. Any thread may run it ahead of that time,
// and the result is the same whoever does. It must be owned by a shared_ptr.
class Job : public std::enable_shared_from_this<Job> {
 public:
  virtual ~Job() = default;

  // For a thread beside the market.
  virtual void RunAhead() = 0;
  // For the market, when the result is due. It returns the contents of a Retuned event. If the
  // result is not ready, it computes it rather than wait for a thread that may have no core.
  virtual const std::string& Run() = 0;
  virtual bool done() const = 0;
  // Whether Run had to compute the result.
  virtual bool was_late() const = 0;
};

}  // namespace matcher::internal
