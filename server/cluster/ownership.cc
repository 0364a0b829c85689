#include "server/cluster/ownership.h"

#include <atomic>
#include <memory>

#include "matcher/base/parallel.h"
#include "matcher/base/status_macros.h"

namespace matcher::cluster {
namespace {

// Markets are taken when the view changes. This finds any that `migrate` has added since.
constexpr std::chrono::seconds kRescan(5);

}  // namespace

bool Ownership::Owns(const std::string& market) const {
  const std::shared_ptr<const View> view = membership_.view();
  return view != nullptr && view->OwnerOf(market) == membership_.address();
}

void Ownership::Keep(server::Markets& markets) {
  const std::shared_ptr<const View> view = membership_.view();
  // The markets stay loaded meanwhile: if all servers were cut off, nobody has taken them.
  if (view == nullptr) {
    settled_ = {};
    return;
  }
  const bool changed = *view != settled_;
  if (!changed && membership_.now() < rescan_) return;
  for (std::string name; markets.After(name) != nullptr;) {
    if (view->OwnerOf(name) != membership_.address()) markets.Drop(name);
  }
  settled_ = Take(markets, changed).ok() ? *view : View{};
  rescan_ = membership_.now() + kRescan;
}

void Ownership::DropAll(server::Markets& markets) {
  for (std::string name; markets.After(name) != nullptr;) markets.Drop(name);
}

// A market must be loaded even if nobody calls it, so that its deadlines and batches fire. With
// `confirm`, this also detects whether another server owned it meanwhile, which its watchers would
// otherwise never notice.
absl::Status Ownership::Take(server::Markets& markets, bool confirm) {
  ASSIGN_OR_RETURN(const std::vector<std::string> names, markets.journal().ListMarkets());
  {
    const std::lock_guard lock(names_mutex_);
    names_ = names;
  }
  std::atomic<bool> all = true;
  RETURN_IF_ERROR(ParallelFor(names.size(), loading_threads_, [&](size_t i) {
    if (!Owns(names[i])) return absl::OkStatus();
    const bool held = markets.Held(names[i]) != nullptr;
    const auto market = markets.Find(names[i]);
    const absl::Status status =
        market.ok() && held && confirm ? (*market)->Confirm() : market.status();
    // Only UNAVAILABLE is worth retrying; damage is permanent.
    if (absl::IsUnavailable(status)) all = false;
    return absl::OkStatus();
  }));
  return all ? absl::OkStatus() : absl::UnavailableError("some markets are not loaded");
}

std::vector<std::pair<std::string, std::string>> Ownership::Elsewhere() const {
  std::vector<std::pair<std::string, std::string>> markets;
  const std::shared_ptr<const View> view = membership_.view();
  if (view == nullptr) return markets;
  const std::lock_guard lock(names_mutex_);
  for (const std::string& name : names_) {
    if (std::string owner = view->OwnerOf(name); owner != membership_.address())
      markets.emplace_back(name, std::move(owner));
  }
  return markets;
}

}  // namespace matcher::cluster
