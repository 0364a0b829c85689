#include "server/storage/postgres/encryption.h"

#include <libpq-fe.h>

#include <algorithm>
#include <map>
#include <memory>
#include <vector>

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "matcher/base/errors.h"
#include "server/security/address.h"

namespace matcher::postgres {
namespace {

// libpq reveals the options in effect only through a connection. An invalid option makes it stop
// after reading them, before it connects.
std::map<std::string, std::string> OptionsInEffect(const std::string& url) {
  const char* const keys[] = {"dbname", "target_session_attrs", nullptr};
  const char* const values[] = {url.c_str(), "invalid", nullptr};
  const std::unique_ptr<PGconn, void (*)(PGconn*)> unconnected(
      PQconnectStartParams(keys, values, /*expand_dbname=*/1), PQfinish);
  const std::unique_ptr<PQconninfoOption, void (*)(PQconninfoOption*)> options(
      PQconninfo(unconnected.get()), PQconninfoFree);
  std::map<std::string, std::string> found;
  for (const PQconninfoOption* option = options.get();
       option != nullptr && option->keyword != nullptr; ++option) {
    if (option->val != nullptr) found[option->keyword] = option->val;
  }
  return found;
}

bool IsOnThisMachine(const std::string& host) {
  const bool unix_socket = host.empty() || host.starts_with('/') || host.starts_with('@');
  return unix_socket ||
         Address{absl::StrContains(host, ':') ? absl::StrCat("[", host, "]") : host}.loopback();
}

}  // namespace

absl::StatusOr<bool> MustRequireTls(const std::string& url) {
  std::map<std::string, std::string> options = OptionsInEffect(url);
  const std::string& mode = options["sslmode"];
  // Every option has its default by now, unless they could not be read.
  if (mode.empty()) return true;
  if (mode != "disable" && mode != "allow" && mode != "prefer") return false;
  std::vector<std::string> hosts = absl::StrSplit(options["host"], ',');
  std::vector<std::string> addresses = absl::StrSplit(options["hostaddr"], ',');
  hosts.resize(std::max(hosts.size(), addresses.size()));
  addresses.resize(hosts.size());
  for (size_t i = 0; i < hosts.size(); ++i) {
    const std::string& host = addresses[i].empty() ? hosts[i] : addresses[i];
    if (IsOnThisMachine(host)) continue;
    if (mode == "prefer") return true;
    return Invalid("PostgreSQL at ", Quote(host), " is beyond loopback, so it needs TLS ",
                   "(sslmode=verify-full, not ", mode, "), or else --insecure");
  }
  return false;
}

}  // namespace matcher::postgres
