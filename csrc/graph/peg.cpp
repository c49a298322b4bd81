#include "graph/peg.h"

#include <algorithm>
#include <numeric>
#include <random>
#include <span>
#include <stdexcept>

namespace scdma {
namespace {

// The search around a chip stops after this many users. That finds every cycle short enough to matter to a
// detector, and keeps the work linear in the edges. Changing it changes the mask that a seed gives.
constexpr int64_t kPegSearchLimit = 1024;

// Short lists in one array, each after its length. The search is bound by cache misses.
class Lists {
 public:
  Lists(int64_t lists, int64_t longest) : stride_(longest + 1), words_(lists * stride_) {}

  std::span<const int32_t> operator[](int64_t list) const {
    const int32_t* length = &words_[list * stride_];
    return {length + 1, static_cast<size_t>(*length)};
  }
  void prefetch(int64_t list) const { __builtin_prefetch(&words_[list * stride_]); }
  void append(int64_t list, int32_t node) {
    int32_t* length = &words_[list * stride_];
    length[++*length] = node;
  }

 private:
  int64_t stride_;
  std::vector<int32_t> words_;
};

class Grower {
 public:
  Grower(int64_t users, int64_t chips, int64_t sparsity, uint64_t seed)
      : users_of_(chips, sparsity),
        chips_of_(users, (chips * sparsity + users - 1) / users),
        distance_(users, kFar),
        is_searched_(chips),
        queue_(users + 1),
        limit_(std::min(users, kPegSearchLimit)),
        random_(seed) {}

  // Joins the chip to the farthest of the users that have the fewest edges.
  void add_edge(int32_t chip) {
    if (lightest_.empty()) {
      lightest_.resize(distance_.size());
      std::iota(lightest_.begin(), lightest_.end(), 0);
    }
    search_from(chip);
    const size_t start = random_() % lightest_.size();
    size_t best = start;
    for (size_t i = 0; i < lightest_.size() && distance_[lightest_[best]] != kFar; ++i) {
      const size_t candidate = (start + i) % lightest_.size();
      if (distance_[lightest_[candidate]] > distance_[lightest_[best]]) best = candidate;
    }
    // `lightest_` is refilled at most once per chip, with all users, so it holds one that is not on this chip
    // yet.
    const int32_t user = lightest_[best];
    lightest_[best] = lightest_.back();
    lightest_.pop_back();
    users_of_.append(chip, user);
    chips_of_.append(user, chip);
  }

  std::span<const int32_t> users_of(int32_t chip) const { return users_of_[chip]; }

 private:
  static constexpr uint16_t kFar = 2 * kPegSearchLimit;

  void search_from(int32_t chip) {
    for (size_t i = 0; i < reached_; ++i) distance_[queue_[i]] = kFar;
    for (const int32_t searched : searched_) is_searched_[searched] = false;
    searched_.clear();

    size_t reached = 0;
    const auto reach = [&](int32_t via, uint16_t hops) {
      if (is_searched_[via]) return;
      is_searched_[via] = true;
      searched_.push_back(via);
      for (const int32_t user : users_of_[via]) {  // without a branch, so that the misses overlap
        queue_[reached] = user;
        reached += distance_[user] == kFar;
        distance_[user] = std::min(distance_[user], hops);
      }
    };
    reach(chip, 0);
    for (size_t i = 0; i < reached && reached < limit_; ++i) {
      if (i + 8 < reached) chips_of_.prefetch(queue_[i + 8]);
      if (i + 4 < reached) {
        for (const int32_t via : chips_of_[queue_[i + 4]]) users_of_.prefetch(via);
      }
      const int32_t user = queue_[i];
      for (const int32_t via : chips_of_[user]) reach(via, distance_[user] + 1);
    }
    reached_ = reached;
  }

  Lists users_of_, chips_of_;
  std::vector<uint16_t> distance_;
  std::vector<bool> is_searched_;
  std::vector<int32_t> queue_, lightest_, searched_;
  size_t limit_, reached_ = 0;
  std::mt19937_64 random_;
};

}  // namespace

std::vector<int64_t> grow_edges(int64_t users, int64_t chips, int64_t sparsity, uint64_t seed,
                                InterruptCheck check_interrupt) {
  if (chips < 1 || sparsity < 1 || sparsity > users || std::max(users, chips) > INT32_MAX)
    throw std::invalid_argument("no such mask exists");
  Grower grower(users, chips, sparsity, seed);
  std::vector<int64_t> result;
  for (int32_t chip = 0; chip < chips; ++chip) {
    for (int64_t slot = 0; slot < sparsity; ++slot) {
      if (slot % 16 == 0) check_interrupt();
      grower.add_edge(chip);
    }
    result.insert(result.end(), grower.users_of(chip).begin(), grower.users_of(chip).end());
  }
  return result;
}

}  // namespace scdma
