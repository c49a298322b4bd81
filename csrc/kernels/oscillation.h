// Noticing frames whose decisions swing back and forth, which BP and EP then detect again with more damping.
// reference/_oscillation.py states the same in torch.
#pragma once

#include "kernels/graph.h"
#include "kernels/labels.h"

namespace scdma::SX_TARGET {

// In fewer iterations, the first changes of mind would look like an oscillation.
constexpr int kLeastWatchedIterations = 6;
// A retry multiplies the share of the new message, 1 - damping, by this.
constexpr double kRetryShare = 2.0 / 3;
constexpr int kUsualRetries = 2;
// A frame oscillates if 1% of its bits swing, and this many more. One or two bits may just be undecided.
constexpr int kFewSwings = 2;

template <class T, class Value>
SX_DEVICE Value damping_for_retry(Value damping) {
  return Value(1) - (Value(1) - damping) * Value(T(kRetryShare));
}

// Compares the soft bits of the last three iterations. A soft bit is its max-log LLR over 4, clipped to +-1.
template <class T, class Cell>
struct OscillationWatch {
  Cell *third_last, *second_last;  // [users, bits]
  int64_t users;
  int bits, belief_cells;  // a belief of one cell is an LLR, and any other has a log weight for each symbol
  T llr_unit;              // the LLR that a difference of 1 in a belief stands for

  // Call this after each of the last three iterations, with the number that are `left`. The last call returns how
  // many bits have changed sides and come back, less 1% of all bits.
  template <class Team>
  SX_DEVICE Cell look(Team& team, const Cell* beliefs, int64_t left) const {
    return look_with(*this, team, beliefs, left);
  }

 private:
  // It takes copies, so that a GPU can keep the originals in registers.
  template <class Team>
  SX_DEVICE_CALL static Cell look_with(const OscillationWatch watch, Team team, const Cell* beliefs,
                                       int64_t left) {
    Cell* const stored = left == 2 ? watch.third_last : watch.second_last;
    Cell swings(0);
    team.for_range(watch.users, [&](int64_t user) SX_LAMBDA {
      for (int bit = 0; bit < watch.bits; ++bit) {
        const int64_t i = user * watch.bits + bit;
        const Cell now = watch.soft_bit(beliefs + user * watch.belief_cells, bit);
        if (left > 0) {
          stored[i] = now;
        } else {
          swings = add_product(swings, now - stored[i], watch.third_last[i] - stored[i]);
        }
      }
    });
    // A full swing, from 1 to -1 and back, adds 4.
    return left > 0 ? Cell(0)
                    : team.sum(swings) * Cell(T(0.25)) - Cell(T(0.01 * double(watch.users * watch.bits)));
  }

  SX_DEVICE Cell soft_bit(const Cell* belief, int bit) const {
    const Cell llr = belief_cells == 1 ? *belief : bit_llr<Cell>(belief, bits, bit, true);
    return minimum(Cell(1), maximum(Cell(-1), llr * Cell(llr_unit / 4)));
  }
};

// Whether `test` is negative for any frame of the tile.
template <class Team, class Cell>
SX_DEVICE bool any_negative(const Team& team, Cell test) {
  return team.sum_frames(if_negative(test, Cell(1), Cell(0))) != 0;
}

}  // namespace scdma::SX_TARGET
