// Loads, stores and fills a tile's arrays of real or complex items.
#pragma once

#include "kernels/cells.h"
#include "kernels/complex.h"
#include "kernels/graph.h"

// On a CPU, code that runs once a tile is compiled once for all forms of STPG, which halves the build's time.
// A hot loop is a function of its own too, with all that it calls inlined.
#if defined(__CUDACC__)
#define SX_OUTLINED SX_DEVICE
#define SX_HOT_LOOP SX_DEVICE
#elif defined(__clang__)
#define SX_OUTLINED __attribute__((noinline))
#define SX_HOT_LOOP __attribute__((noinline, flatten))
#else
#define SX_OUTLINED __attribute__((noinline, noclone))
#define SX_HOT_LOOP __attribute__((noinline, noclone, flatten))
#endif

namespace scdma::SX_TARGET {

template <class Item>
constexpr int kCellsOf = 1 + kHasAxes<Item>;

template <class Item, class Cell>
SX_INLINE Item* take_items(Carver<Cell>& carver, int64_t count) {
  return reinterpret_cast<Item*>(carver.take(count * kCellsOf<Item>));
}

// As load_cells and store_cells, for items of `width` cells each.
template <class Team, class Item, class T, class Width = Fixed<kCellsOf<Item>>>
SX_OUTLINED void load_items(Team& team, Item* items, const T* rows, int64_t count, const int32_t* position,
                            Width width = {}) {
  auto* const cells = reinterpret_cast<typename Team::Cell*>(items);
  team.read_frames(rows, count * width, [=](uint64_t i, const auto& cell) SX_LAMBDA {
    cells[position ? int64_t{position[i / width]} * width + i % width : i] = cell;
  });
}

template <class Team, class Item, class T>
SX_OUTLINED void store_items(Team& team, T* rows, const Item* items, int64_t count, const int32_t* position) {
  constexpr int kWidth = kCellsOf<Item>;
  const auto* const cells = reinterpret_cast<const typename Team::Cell*>(items);
  team.write_frames(rows, count * kWidth, [=](uint64_t i) SX_LAMBDA {
    return cells[position ? int64_t{position[i / kWidth]} * kWidth + i % kWidth : i];
  });
}

template <class Team, class Item>
SX_OUTLINED void fill_items(Team& team, Item* items, int64_t count, const typename Team::Cell& value) {
  fill_cells(team, reinterpret_cast<typename Team::Cell*>(items), count * kCellsOf<Item>, value);
}

template <class Team, class Item>
SX_OUTLINED void copy_items(Team& team, Item* items, const Item* from, int64_t count) {
  team.for_range(count, [=](int64_t i) SX_LAMBDA { items[i] = from[i]; });
}

template <class Team, class Item>
SX_OUTLINED typename Team::Cell nan_unless_items_finite(Team& team, const Item* items, int64_t count) {
  return nan_unless_finite(team, reinterpret_cast<const typename Team::Cell*>(items), count * kCellsOf<Item>);
}

// Calls store(slot, compute(slot)) for each slot. If it can, it computes all first: after a store, the compiler
// would load again what it has in registers.
template <class Compute, class Store>
SX_DEVICE void for_slots(int degree, const Compute& compute, const Store& store) {
  for (int slot = 0; slot < degree; ++slot) store(slot, compute(slot));
}

template <int degree, class Compute, class Store>
SX_DEVICE void for_slots(Fixed<degree>, const Compute& compute, const Store& store) {
  decltype(compute(0)) results[degree];
  SX_UNROLL
  for (int slot = 0; slot < degree; ++slot) results[slot] = compute(slot);
  SX_UNROLL
  for (int slot = 0; slot < degree; ++slot) store(slot, results[slot]);
}

// Calls f(node, sums) for each node, and returns the calling worker's sums. A team may overload it.
template <class Team, class AnyWalk, class Sums, class F>
SX_DEVICE Sums sum_over_nodes(Team& team, const Side& side, AnyWalk walk, Sums sums, const F& f) {
  team.for_nodes(side, walk, [f, &sums](const auto& node) SX_LAMBDA { f(node, sums); });
  return sums;
}

}  // namespace scdma::SX_TARGET
