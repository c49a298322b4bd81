// Loading, storing, filling and checking a tile's arrays.
#pragma once

#include "kernels/scalar.h"

namespace scdma::SX_TARGET {

// Copies between rows in the caller's node order and cells in packed order. A null `position` keeps the
// order.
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

// Returns NaN for frames with a non-finite cell, else 0. Detectors add this `nan_flag` to their state or
// result, so the whole frame becomes NaN. An infinite sample would otherwise come out as confident bits.
template <class Team>
SX_DEVICE typename Team::Cell nan_unless_finite(Team& team, const typename Team::Cell* cells, int64_t count) {
  using Cell = typename Team::Cell;
  Cell nan_flag(0);
  team.for_range(count, [&](int64_t i) SX_LAMBDA { nan_flag = nan_flag + (cells[i] - cells[i]); });
  return team.sum(nan_flag);
}

}  // namespace scdma::SX_TARGET
