// Writes a tile's gradients out, and sums them over tiles in a fixed order.
#pragma once

#include "kernels/cells.h"

namespace scdma::SX_TARGET {

// Row r of `sums` becomes the sum of rows r, r + step, ...
template <class T>
struct FoldRows {
  const T* rows;
  int64_t row_count, count, step;
  T* sums;

  SX_DEVICE void operator()(int64_t first, int64_t i) const {
    double sum = 0;
    for (int64_t row = first; row < row_count; row += step) sum += rows[row * count + i];
    sums[first * count + i] = static_cast<T>(sum);
  }
};

// A gradient with a row for each frame, or one summed over the frames. For a sum, each tile writes its own
// row and finish() adds the rows in order, so the result does not depend on who ran which tile.
template <class T>
struct GradientRows {
  T* result;  // null if not wanted
  T* rows;
  int64_t row_count, count;
  bool per_frame;

  template <class Executor>
  static GradientRows make(Executor& executor, T* result, int64_t frames, int64_t count, bool per_frame) {
    if (!result || per_frame) return {result, result, frames, count, per_frame};
    const int64_t tiles = divide_up(frames, Executor::kLanes);
    return {result, executor.template allocate<T>(tiles * count), tiles, count, false};
  }

  template <class Team>
  SX_DEVICE void store(Team& team, const typename Team::Cell* cells, const int32_t* position) const {
    if (!result) return;
    if (per_frame) return store_cells(team, rows, cells, count, position);
    T* row = rows + team.tile * count;
    team.for_range(count,
                   [&](int64_t i) SX_LAMBDA { row[i] = team.sum_frames(cells[position ? position[i] : i]); });
  }

  // Stores one entry of a sum, of which each worker holds a part.
  template <class Team>
  SX_DEVICE void store_sum(Team& team, int64_t i, typename Team::Value part) const {
    team.write_once(rows + team.tile * count + i, team.sum_frames(team.sum(part)));
  }

  template <class Executor>
  void finish(Executor& executor) const {
    if (!result || per_frame) return;
    // First reduces many rows to 256 partial sums, or a few GPU threads would loop over the whole batch.
    const int64_t left = smaller(row_count, 256);
    if (left < row_count) executor.map(left, count, FoldRows<T>{rows, row_count, count, left, rows});
    executor.map(1, count, FoldRows<T>{rows, left, count, 1, result});
  }
};

}  // namespace scdma::SX_TARGET
