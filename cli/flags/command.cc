#include "cli/flags/command.h"

#include <CLI/CLI.hpp>
#include <cmath>
#include <cstdlib>
#include <exception>
#include <iostream>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_replace.h"
#include "absl/strings/str_split.h"
#include "absl/strings/strip.h"
#include "cli/io/terminal.h"
#include "matcher/base/errors.h"
#include "matcher/base/parallel.h"
#include "matcher/base/status_macros.h"
#include "matcher/base/suggest.h"
#include "matcher/text/duration.h"

namespace matcher::cli {
namespace {

constexpr int kFailure = 1;
constexpr int kBadInput = 2;

std::pair<std::string, std::string> FlagAndWord(const std::string& name) {
  return absl::StrSplit(name, absl::MaxSplits(' ', 1));
}

CLI::Option* AddParsed(CLI::App& app, const std::string& name, const std::string& help,
                       const std::function<absl::Status(const std::string&)>& parse) {
  const std::string flag = FlagAndWord(name).first;
  const auto take = [flag, parse](const std::string& text) {
    if (const absl::Status status = parse(text); !status.ok()) {
      throw CLI::ValidationError(flag, std::string(status.message()));
    }
  };
  return app.add_option_function<std::string>(flag, take, help)
      ->option_text(FlagAndWord(name).second);
}

absl::Status CheckNothingLeft(const CLI::App& app, const CLI::App& command) {
  const std::vector<std::string> left = app.remaining(/*recurse=*/true);
  if (left.empty()) return absl::OkStatus();
  const std::string word = left.front().substr(0, left.front().find('='));
  std::vector<std::string> choices;
  if (absl::StartsWith(word, "-")) {
    for (const CLI::Option* option : command.get_options()) {
      if (option->nonpositional() && !option->get_group().empty())
        choices.push_back(option->get_name());
    }
    return Invalid(command.get_name(), " has no flag ", Quote(word), Suggest(word, choices));
  }
  if (&command != &app)
    return Invalid("the argument ", Quote(word), " is one too many for ", command.get_name());
  for (const CLI::App* subcommand : app.get_subcommands(nullptr))
    choices.push_back(subcommand->get_name());
  return Invalid("there is no command ", Quote(word), Suggest(word, choices));
}

constexpr char kEnvironmentHelp[] =
    "Environment:\n"
    "  A flag that is not given comes from its variable, such as MATCHER_TLS_KEY for --tls-key.\n"
    "  That of --data is MATCHER_DATA_DIR. A switch is true or false, and colons separate "
    "files.\n\n";

std::string VariableFor(const std::string& flag) {
  // MATCHER_DATA names the tests' data sets, and a journal must never land among them.
  if (flag == "--data") return "MATCHER_DATA_DIR";
  return "MATCHER_" + absl::AsciiStrToUpper(absl::StrReplaceAll(flag.substr(2), {{"-", "_"}}));
}

absl::Status SetOption(CLI::Option& option, const std::string& text) {
  if (option.get_items_expected_max() == 0) {
    bool on = false;
    if (!absl::SimpleAtob(text, &on)) return Invalid(Quote(text), " is neither true nor false");
    option.add_result(std::string(on ? "true" : "false"));
  } else if (option.get_items_expected_max() > 1) {
    for (const absl::string_view item : absl::StrSplit(text, ':', absl::SkipEmpty()))
      option.add_result(std::string(item));
    if (option.empty()) return Invalid("it names no file");
  } else {
    option.add_result(text);
  }
  try {
    option.run_callback();
  } catch (const CLI::ParseError& error) {
    return Invalid(absl::StripPrefix(error.what(), option.get_name() + ": "));
  }
  return absl::OkStatus();
}

// Returns the variables that it used. It ignores all others, since MATCHER_TOKEN is the clients',
// and Kubernetes sets MATCHER_PORT and more. CLI11's envname would skip an empty variable, and so
// turn off --tokens silently.
absl::StatusOr<std::vector<std::string>> ReadEnvironment(CLI::App& command) {
  std::vector<std::string> used;
  for (CLI::Option* option : command.get_options()) {
    if (!option->empty() || option->get_group().empty() || option == command.get_help_ptr())
      continue;
    const std::string variable = VariableFor(option->get_name());
    const char* text = std::getenv(variable.c_str());
    if (text == nullptr) continue;
    RETURN_IF_ERROR(At(variable, SetOption(*option, text)));
    used.push_back(variable);
  }
  return used;
}

absl::Status RunCommand(Command& command, CLI::App& parsed) {
  if (command.TakesEnvironment()) {
    ASSIGN_OR_RETURN(const std::vector<std::string> used, ReadEnvironment(parsed));
    // Later errors speak of flags, so this tells where those came from. It shows no value, since
    // MATCHER_CLUSTER may hold a password.
    if (!used.empty()) std::cerr << "matcher: took flags from " + absl::StrJoin(used, ", ") + "\n";
  }
  return command.Run();
}

int Conclude(const absl::Status& status) {
  if (status.ok() && std::cout.flush()) return 0;
  Complain(status.ok() ? "cannot write to standard output" : status.message());
  const bool bad_input = absl::IsInvalidArgument(status) || absl::IsNotFound(status) ||
                         absl::IsAlreadyExists(status) || absl::IsOutOfRange(status);
  return bad_input ? kBadInput : kFailure;
}

}  // namespace

void Flags::Describe(const std::string& summary, const std::string& examples) {
  app_.description(summary);
  app_.footer("Examples:\n  " + absl::StrJoin(absl::StrSplit(examples, '\n'), "\n  "));
}

void Flags::Argument(const std::string& name, std::string& value, const std::string& help) {
  app_.add_option(name, value, help)->type_name("")->group("Arguments");
}

void Flags::Add(const std::string& name, bool& value, const std::string& help) {
  app_.add_flag(name, value, help)->group(section_);
}

void Flags::Add(const std::string& name, std::string& value, const std::string& help) {
  AddParsed(app_, name, help, [&value, file = name.ends_with(" FILE")](const std::string& text) {
    // Refuse an empty name, or an unset shell variable would silently disable a flag such as
    // --tokens.
    if (file && text.empty()) return Invalid("the file's name is empty");
    value = text;
    return absl::OkStatus();
  })->group(section_);
}

void Flags::Add(const std::string& name, std::optional<std::string>& value,
                const std::string& help) {
  AddParsed(app_, name, help, [&value](const std::string& text) {
    value = text;
    return absl::OkStatus();
  })->group(section_);
}

void Flags::Add(const std::string& name, std::vector<std::string>& values,
                const std::string& help) {
  const auto [flag, word] = FlagAndWord(name);
  app_.add_option(flag, values, help)->option_text(word + "...")->group(section_);
}

void Flags::AddEach(const std::string& name, std::vector<std::string>& values,
                    const std::string& help) {
  const auto [flag, word] = FlagAndWord(name);
  app_.add_option(flag, values, help)->allow_extra_args(false)->option_text(word)->group(section_);
}

void Flags::Add(const std::string& name, uint64_t& value, const std::string& help) {
  AddParsed(app_, name, help, [&value](const std::string& text) {
    return absl::SimpleAtoi(text, &value)
               ? absl::OkStatus()
               : Invalid(Quote(text), " is not a whole number, 0 or more");
  })->group(section_);
}

void Flags::Add(const std::string& name, std::optional<double>& value, const std::string& help) {
  AddParsed(app_, name, help, [&value](const std::string& text) {
    const bool valid = absl::SimpleAtod(text, &value.emplace()) && std::isfinite(*value);
    return valid ? absl::OkStatus() : Invalid(Quote(text), " is not a finite number");
  })->group(section_);
}

void Flags::AddDuration(const std::string& name, std::optional<double>& seconds,
                        const std::string& help) {
  AddParsed(app_, name, help, [&seconds](const std::string& text) {
    const absl::StatusOr<double> parsed = ParseDuration(text);
    if (parsed.ok()) seconds = *parsed;
    return parsed.status();
  })->group(section_);
}

int RunProgram(std::span<const Subcommand> subcommands, const std::string& version, int argc,
               char** argv) {
  // Report exceptions that escape another thread, or that are thrown during unwinding.
  std::set_terminate([] {
    const absl::Status status = Guarded([] {
      if (std::current_exception()) throw;
      return absl::InternalError("the program cannot go on");
    });
    Complain(status.message());
    std::_Exit(kFailure);
  });
  CLI::App app("Decides when to match buyers and sellers, and with whom.", "matcher");
  app.allow_extras()->require_subcommand(0, 1);
  app.set_version_flag("--version", version, "Print the version and exit");
  app.footer("`matcher COMMAND --help` gives a command's flags, with examples.");
  std::map<const CLI::App*, std::unique_ptr<Command>> commands;
  for (const Subcommand& subcommand : subcommands) {
    CLI::App* added = app.add_subcommand(subcommand.name);
    Flags flags(*added);
    Command& command = *commands.emplace(added, subcommand.make()).first->second;
    command.Declare(flags);
    if (command.TakesEnvironment()) added->footer(kEnvironmentHelp + added->get_footer());
  }
  try {
    app.parse(argc, argv);
  } catch (const CLI::Success& request) {
    return app.exit(request);
  } catch (const CLI::ParseError& error) {
    return Conclude(Invalid(error.what()));
  }
  CLI::App* chosen = app.get_subcommands().empty() ? &app : app.get_subcommands().front();
  if (const absl::Status status = CheckNothingLeft(app, *chosen); !status.ok())
    return Conclude(status);
  if (chosen == &app) {
    std::cerr << app.help();
    return kBadInput;
  }
  std::string line = "matcher";
  for (const char* word : std::span(argv, argc).subspan(1)) line += " " + ShellWord(word);
  commands.at(chosen)->set_command_line(std::move(line));
  return Conclude(Guarded([&] { return RunCommand(*commands.at(chosen), *chosen); }));
}

}  // namespace matcher::cli
