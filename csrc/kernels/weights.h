// How a tile reads the signature's values, and how their gradients leave it.
#pragma once

#include "jobs/common.h"
#include "kernels/graph.h"
#include "kernels/scalar.h"

namespace scdma::SX_TARGET {

template <class Real, class T>
struct ArrangeByArc {
  Graph graph;
  bool users;
  const T* by_edge;
  Real* by_arc;

  SX_DEVICE void operator()(int64_t, int64_t arc) const {
    by_arc[arc] = static_cast<Real>(by_edge[side_of(graph, users).edge[arc]]);
  }
};

// Values that all frames share are copied once into a side's arc order, so that hot loops stream them.
template <class Real, class Executor, class T>
const Real* arrange_by_arc(Executor& executor, const Graph& graph, bool users, const EdgeValues<T>& values) {
  if (values.per_frame) return nullptr;
  Real* by_arc = executor.template allocate<Real>(graph.edges);
  executor.map(1, graph.edges, ArrangeByArc<Real, T>{graph, users, values.data, by_arc});
  return by_arc;
}

// The weights of one side's arcs. With `shared` the per-frame case is compiled out.
template <class Team, bool shared>
struct Weights {
  using Value = typename Team::Value;
  using Cell = typename Team::Cell;

  const typename Team::Real* by_arc;  // null if each frame has its own
  const Cell* by_edge;

  template <class Node>
  SX_DEVICE Value operator()(const Node& node, int slot) const {
    if constexpr (!shared) {
      if (!by_arc) return by_edge[node.edge(slot)];
    }
    return Value(get(by_arc, node.arc(slot)));
  }

  // sum + the weighted sum of the node's neighbours.
  template <class Node>
  SX_DEVICE Value add_neighbours(Value sum, const Node& node, const Cell* cells) const {
    for (int slot = 0; slot < node.degree; ++slot) {
      sum = add_product(sum, (*this)(node, slot), get(cells, node.neighbour(slot)));
    }
    return sum;
  }

  template <class Node>
  SX_DEVICE Value subtract_neighbours(Value sum, const Node& node, const Cell* cells) const {
    for (int slot = 0; slot < node.degree; ++slot) {
      sum = subtract_product(sum, (*this)(node, slot), get(cells, node.neighbour(slot)));
    }
    return sum;
  }
};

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
    // Many rows are first folded onto a few, or a handful of GPU threads would walk the whole batch.
    const int64_t left = smaller(row_count, 256);
    if (left < row_count) executor.map(left, count, FoldRows<T>{rows, row_count, count, left, rows});
    executor.map(1, count, FoldRows<T>{rows, left, count, 1, result});
  }
};

}  // namespace scdma::SX_TARGET
