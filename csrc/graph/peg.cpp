#include "graph/peg.h"

#include <algorithm>
#include <numeric>
#include <random>
#include <stdexcept>

namespace scdma {
namespace {

// The search around a chip stops after this many users. That sees every cycle that matters to a detector, and
// keeps the time linear in the edges.
constexpr size_t kSearchLimit = 1024;

class Grower {
 public:
  Grower(int64_t users, int64_t chips, uint64_t seed)
      : users_of_(chips), chips_of_(users), seen_at_(users, -1), distance_(users), random_(seed) {}

  // Joins the chip to the farthest of the users that have the fewest edges.
  void add_edge(int64_t chip) {
    if (lightest_.empty()) {
      lightest_.resize(chips_of_.size());
      std::iota(lightest_.begin(), lightest_.end(), 0);
    }
    search_from(chip);
    const size_t start = random_() % lightest_.size();
    size_t best = start;
    for (size_t i = 0; i < lightest_.size() && distance(lightest_[best]) != kFar; ++i) {
      const size_t candidate = (start + i) % lightest_.size();
      if (distance(lightest_[candidate]) > distance(lightest_[best])) best = candidate;
    }
    // A round of users starts at most once within a chip, and holds them all, so one of them is not on it
    // yet.
    const int64_t user = lightest_[best];
    lightest_[best] = lightest_.back();
    lightest_.pop_back();
    users_of_[chip].push_back(user);
    chips_of_[user].push_back(chip);
  }

  const std::vector<int64_t>& users_of(int64_t chip) const { return users_of_[chip]; }

 private:
  static constexpr int kFar = 1 << 30;

  int distance(int64_t user) const { return seen_at_[user] == search_ ? distance_[user] : kFar; }

  void search_from(int64_t chip) {
    ++search_;
    queue_.clear();
    const auto reach = [&](int64_t via, int hops) {
      for (const int64_t user : users_of_[via]) {
        if (seen_at_[user] == search_) continue;
        seen_at_[user] = search_;
        distance_[user] = hops;
        queue_.push_back(user);
      }
    };
    reach(chip, 0);
    for (size_t i = 0; i < queue_.size() && queue_.size() < std::min(kSearchLimit, chips_of_.size()); ++i) {
      const int64_t user = queue_[i];
      for (const int64_t via : chips_of_[user]) reach(via, distance_[user] + 1);
    }
  }

  std::vector<std::vector<int64_t>> users_of_, chips_of_;
  std::vector<int64_t> seen_at_, lightest_, queue_;
  std::vector<int> distance_;
  int64_t search_ = 0;
  std::mt19937_64 random_;
};

}  // namespace

std::vector<int64_t> grow_edges(int64_t users, int64_t chips, int64_t sparsity, uint64_t seed) {
  if (chips < 1 || sparsity < 1 || sparsity > users) throw std::invalid_argument("no such mask exists");
  Grower grower(users, chips, seed);
  std::vector<int64_t> result;
  for (int64_t chip = 0; chip < chips; ++chip) {
    for (int64_t slot = 0; slot < sparsity; ++slot) grower.add_edge(chip);
    result.insert(result.end(), grower.users_of(chip).begin(), grower.users_of(chip).end());
  }
  return result;
}

}  // namespace scdma
