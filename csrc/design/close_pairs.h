// Finds the pairs of superimposed codewords that lie close together, without looking at all of them.
//
// A pair is a choice of one difference of two codewords for each user. The search is branch and bound: a chip
// is complete once all its users are chosen, users are ordered to complete chips early, and a branch is cut
// as soon as the distance on its complete chips reaches the limit.
#pragma once

#include <complex>
#include <cstdint>
#include <functional>
#include <span>
#include <vector>

#include "graph/interrupt_check.h"

namespace scdma {

using Complex = std::complex<double>;

// Edges are sorted by chip, and every user has one.
struct Mask {
  std::span<const int64_t> chip, user;
  int64_t users, chips;
};

// Row e holds the value on edge e of each codeword difference of its user: 0, then some differences, then
// their negatives.
using Differences = std::vector<std::vector<Complex>>;

class ClosePairs {
 public:
  // Gets each user's difference and the squared distance, and returns the limit for the rest of the search.
  using Visit = std::function<double(std::span<const int32_t> choice, double squared)>;

  ClosePairs(const Mask& mask, InterruptCheck check_interrupt);

  // Visits each pair whose squared distance is below the limit, up to sign. Returns false if the steps run out.
  bool search(const Differences& differences, double limit, int64_t steps, const Visit& visit);
  int64_t steps_left() const { return steps_; }

 private:
  struct Arc {
    int64_t edge, chip;
  };
  struct Level {
    int64_t user;
    std::vector<Arc> completing, open;
    std::vector<double> squared;  // for each difference
    std::vector<Complex> sums;    // on each chip, of the users before this one
  };

  void descend(size_t depth, double squared, bool all_zero);

  InterruptCheck check_interrupt_;
  uint16_t descents_ = 0;  // wraps around, which is when check_interrupt_ is called
  std::vector<Level> levels_;
  std::vector<int32_t> choice_;
  const Differences* differences_ = nullptr;
  const Visit* visit_ = nullptr;
  double limit_ = 0;
  int64_t steps_ = 0;
};

}  // namespace scdma
