// What a subcommand is, and how it declares its flags.
#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <utility>
#include <vector>

#include "absl/status/status.h"

namespace CLI {
class App;
}

namespace matcher::cli {

// Binds flags to variables. It keeps CLI11, which is slow to compile, out of the subcommands.
// `name` is a flag and the word for its value, as in "--out FILE".
class Flags {
 public:
  explicit Flags(CLI::App& app) : app_(app) {}

  void Describe(const std::string& summary, const std::string& examples);
  // Flags added from now on are listed under this heading.
  void Section(std::string heading) { section_ = std::move(heading); }

  void Argument(const std::string& name, std::string& value, const std::string& help);
  void Add(const std::string& name, bool& value, const std::string& help);
  void Add(const std::string& name, std::string& value, const std::string& help);
  // Tells an empty value from a missing flag.
  void Add(const std::string& name, std::optional<std::string>& value, const std::string& help);
  void Add(const std::string& name, std::vector<std::string>& values, const std::string& help);
  // A flag that takes one value, and may be given again.
  void AddEach(const std::string& name, std::vector<std::string>& values, const std::string& help);
  void Add(const std::string& name, uint64_t& value, const std::string& help);
  void Add(const std::string& name, std::optional<double>& value, const std::string& help);
  void AddDuration(const std::string& name, std::optional<double>& seconds,
                   const std::string& help);

 private:
  CLI::App& app_;
  std::string section_ = "Options";
};

class Command {
 public:
  virtual ~Command() = default;

  virtual void Declare(Flags& flags) = 0;
  virtual absl::Status Run() = 0;
  // If true, a flag that is not on the command line comes from the environment: --tls-key from
  // MATCHER_TLS_KEY, and so on.
  virtual bool TakesEnvironment() const { return false; }

  // The command as a shell would take it. It may be shown unless the command has --cluster, the
  // only flag that can hold a secret itself.
  const std::string& command_line() const { return command_line_; }
  void set_command_line(std::string text) { command_line_ = std::move(text); }

 private:
  std::string command_line_;
};

struct Subcommand {
  const char* name;
  std::unique_ptr<Command> (*make)();
};

// Parses the arguments, runs the subcommand that they name, and returns the exit status.
int RunProgram(std::span<const Subcommand> subcommands, const std::string& version, int argc,
               char** argv);

}  // namespace matcher::cli
