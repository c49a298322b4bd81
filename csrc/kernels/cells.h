// Loading, storing, filling and checking a tile's arrays.
#pragma once

#include "kernels/scalar.h"

namespace scdma::SX_TARGET {

// Copies between rows in the caller's order and cells in ours. A null `position` keeps the order.
template <class Team, class T>
SX_DEVICE void load_cells(Team& team, typename Team::Cell* cells, const T* rows, int64_t count,
                          const int32_t* position) {
  team.read_frames(rows, count,
                   [=](int64_t i, const auto& cell) SX_LAMBDA { cells[position ? position[i] : i] = cell; });
}

template <class Team, class T>
SX_DEVICE void store_cells(Team& team, T* rows, const typename Team::Cell* cells, int64_t count,
                           const int32_t* position) {
  team.write_frames(rows, count, [=](int64_t i) SX_LAMBDA { return cells[position ? position[i] : i]; });
}

template <class Team>
SX_DEVICE void fill_cells(Team& team, typename Team::Cell* cells, int64_t count, typename Team::Cell value) {
  team.for_range(count, [=](int64_t i) SX_LAMBDA { cells[i] = value; });
}

// Zero for a frame whose cells are all finite, else NaN. Added to a detector's starting state, it turns the
// whole frame into NaN, where an infinite sample would otherwise come out as confident bits.
template <class Team>
SX_DEVICE typename Team::Cell poison_of(Team& team, const typename Team::Cell* cells, int64_t count) {
  using Cell = typename Team::Cell;
  Cell poison(0);
  team.for_range(count, [&](int64_t i) SX_LAMBDA { poison = poison + (cells[i] - cells[i]); });
  return team.sum(poison);
}

}  // namespace scdma::SX_TARGET
