#include "graph/ldpc_growth.h"

#include <algorithm>
#include <array>
#include <random>
#include <stdexcept>
#include <tuple>

namespace scdma {
namespace {

// Progressive edge growth, in which a path through a column of degree 2 counts as shorter. Cycles of such
// columns have few edges to the rest of the graph, and cause codewords of low weight.
constexpr int kStaircaseStep = 1, kOtherStep = 4, kFar = 32;
// Both limits keep the time linear in the edges, unless checks have thousands of bits.
constexpr int64_t kSearchLimit = 4096, kCandidates = 512;

class CodeGrower {
 public:
  CodeGrower(int64_t checks, uint64_t seed) : columns_of_(checks), distance_(checks, kFar), random_(seed) {}

  void start_column() { checks_of_.emplace_back(); }

  void join(int64_t check) {
    checks_of_.back().push_back(check);
    columns_of_[check].push_back(std::ssize(checks_of_) - 1);
    ++edges_;
  }

  // The farthest check that closes no cycle of length 4 and whose degree is not much above the mean.
  int64_t best_check() {
    search();
    const int64_t checks = std::ssize(columns_of_), share = edges_ / checks + 1;
    const auto merit = [&](int64_t check) {
      const int64_t load = std::ssize(columns_of_[check]);
      return std::tuple(std::min(distance_[check], 1), -std::max(load, share), distance_[check], -load);
    };
    const auto draw = [&] { return static_cast<int64_t>(random_() % checks); };
    const int64_t start = draw();
    int64_t best = start;
    for (int64_t i = 1; i < checks && (i < kCandidates || distance_[best] < 0); ++i) {
      const int64_t check = checks > kCandidates && i < kCandidates ? draw() : (start + i) % checks;
      if (merit(check) > merit(best)) best = check;
    }
    return best;
  }

  const std::vector<int64_t>& checks_of(int64_t column) const { return checks_of_[column]; }

 private:
  // Dijkstra's search from the new column. Then its own checks get distance -1, and their neighbours 0.
  void search() {
    for (auto& bucket : buckets_) {
      for (const int64_t check : bucket) distance_[check] = kFar;
      bucket.clear();
    }
    const auto reach = [&](int64_t check, int distance) {
      if (distance >= distance_[check]) return;
      distance_[check] = distance;
      buckets_[distance].push_back(check);
    };
    const auto for_neighbours = [&](int64_t check, const auto& f) {
      for (const int64_t column : columns_of_[check]) {
        const int step = checks_of_[column].size() == 2 ? kStaircaseStep : kOtherStep;
        for (const int64_t next : checks_of_[column]) f(next, step);
      }
    };
    const std::vector<int64_t>& own = checks_of_.back();
    for (const int64_t check : own) reach(check, 0);
    int64_t steps = 0;
    for (int distance = 0; distance < kFar && steps < kSearchLimit; ++distance) {
      for (const int64_t check : buckets_[distance]) {
        if (distance_[check] != distance) continue;
        for_neighbours(check, [&](int64_t next, int step) { ++steps, reach(next, distance + step); });
      }
    }
    for (const int64_t check : own) for_neighbours(check, [&](int64_t next, int) { distance_[next] = 0; });
    for (const int64_t check : own) distance_[check] = -1;
  }

  std::vector<std::vector<int64_t>> columns_of_, checks_of_;
  std::array<std::vector<int64_t>, kFar> buckets_;
  std::vector<int> distance_;
  int64_t edges_ = 0;
  std::mt19937_64 random_;
};

}  // namespace

std::vector<int64_t> grow_code(int64_t checks, std::span<const int64_t> degrees, uint64_t seed,
                               InterruptCheck check_interrupt) {
  if (checks < 3 ||
      std::ranges::any_of(degrees, [&](int64_t degree) { return degree < 1 || degree > checks; }))
    throw std::invalid_argument("no such code exists");
  CodeGrower grower(checks, seed);
  grower.start_column();
  for (const int64_t check : {int64_t{0}, checks / 2, checks - 1}) grower.join(check);
  for (int64_t check = 1; check < checks; ++check) {
    grower.start_column();
    grower.join(check - 1);
    grower.join(check);
  }
  for (const int64_t degree : degrees) {
    check_interrupt();
    grower.start_column();
    for (int64_t slot = 0; slot < degree; ++slot) grower.join(grower.best_check());
  }
  std::vector<int64_t> result;
  const int64_t columns = checks + std::ssize(degrees);
  for (int64_t i = 0; i < columns; ++i) {
    const auto& column = grower.checks_of((checks + i) % columns);
    result.insert(result.end(), column.begin(), column.end());
  }
  return result;
}

}  // namespace scdma
