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

  // A CPU takes several columns at once, to fill its vectors.
  static constexpr int kColumns = SX_LOCKSTEP == 1 ? 16 : 1;

  SX_DEVICE void operator()(int64_t first, int64_t block) const {
    const int64_t i = block * kColumns;
    if (i + kColumns <= count) return fold(first, i, Fixed<kColumns>{});
    for (int64_t column = i; column < count; ++column) fold(first, column, Fixed<1>{});
  }

  template <int columns>
  SX_DEVICE void fold(int64_t first, int64_t i, Fixed<columns>) const {
    double sum[columns] = {};
    for (int64_t row = first; row < row_count; row += step) {
      for (int c = 0; c < columns; ++c) sum[c] += rows[row * count + i + c];
    }
    for (int c = 0; c < columns; ++c) sums[first * count + i + c] = static_cast<T>(sum[c]);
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

  // The tile's own row of a sum.
  template <class Team>
  SX_DEVICE T* row_of(const Team& team) const {
    return rows + team.tile * count;
  }

  template <class Team>
  SX_DEVICE void store(Team& team, const typename Team::Cell* cells, const int32_t* position) const {
    if (!result) return;
    if (per_frame) return store_cells(team, rows, cells, count, position);
    store_sums(team, cells, position);
  }

  // From cells, or from the team's Partials.
  template <class Team, class Item>
  SX_DEVICE void store_sums(Team& team, const Item* cells, const int32_t* position) const {
    T* row = row_of(team);
    team.for_range(count,
                   [&](int64_t i) SX_LAMBDA { row[i] = team.sum_frames(cells[position ? position[i] : i]); });
  }

  // Stores one entry of a sum, of which each worker holds a part.
  template <class Team>
  SX_DEVICE void store_sum(Team& team, int64_t i, typename Team::Value part) const {
    team.write_once(row_of(team) + i, team.sum_frames(team.sum(part)));
  }

  template <class Executor>
  void finish(Executor& executor) const {
    if (!result || per_frame) return;
    // First reduces many rows to 256 partial sums, or a few GPU threads would loop over the whole batch.
    const int64_t left = smaller(row_count, 256), blocks = divide_up(count, FoldRows<T>::kColumns);
    if (left < row_count) executor.map(left, blocks, FoldRows<T>{rows, row_count, count, left, rows});
    executor.map(1, blocks, FoldRows<T>{rows, left, count, 1, result});
  }
};

}  // namespace scdma::SX_TARGET
