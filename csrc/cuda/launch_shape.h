// How many threads a frame gets, and where its state lives.
//
// A team's size fixes the order of its sums. It depends on the problem alone, not on the batch or the GPU.
#pragma once

#include <algorithm>
#include <bit>

#include "kernels/graph_layout.h"
#include "kernels/target.h"

namespace scdma::cuda {

constexpr int kWarp = SX_LOCKSTEP;
constexpr int kMaxThreads = 512;  // leaves a thread 128 registers, which BP's unrolled sums need

// A block's shared memory starts with a number for each warp, for sums over the block.
constexpr int kWarpSums = kMaxThreads / kWarp;

// The grid shrinks until its global memory fits in this, or until it is one block.
constexpr int64_t kWorkspaceBytes = int64_t{512} << 20;

// How many of a side's nodes can be updated at once. No two nodes of a layer share a neighbour, which bounds
// its size.
inline int64_t nodes_at_once(const Graph& graph, int64_t nodes, bool layered) {
  if (!layered || graph.edges == 0) return nodes;
  return std::min(nodes, divide_up(graph.users * graph.chips, graph.edges));
}

struct BlockShape {
  int team_size;  // a power of two
  int teams;      // more than one only if a team fits in a warp
  int64_t team_cells, worker_cells;
  bool cells_are_shared;

  SX_INLINE int threads() const { return team_size * teams; }
  SX_INLINE int64_t shared_cells() const { return kWarpSums + (cells_are_shared ? teams * team_cells : 0); }
  SX_INLINE int64_t scratch_cells() const { return threads() * worker_cells; }
  SX_INLINE int64_t global_cells() const {
    return scratch_cells() + (cells_are_shared ? 0 : teams * team_cells);
  }
};

// `width` is the number of items in the kernel's hot loops.
inline BlockShape block_shape(int64_t width, TileSpace space, int64_t cell_bytes, int64_t shared_limit) {
  constexpr int64_t kItemsPerThread = 6;
  constexpr int64_t kBytesPerThread = 192;  // with more, shared memory runs out before a processor is busy
  constexpr int kSharedBlockThreads = 128;  // of a block that small teams share
  const auto affordable = std::bit_floor<uint64_t>(
      std::clamp<int64_t>(kWorkspaceBytes / (space.scratch * cell_bytes + 1), kWarp, kMaxThreads));
  const auto wanted =
      std::bit_ceil<uint64_t>(std::max({std::min<int64_t>(width, kWarp), divide_up(width, kItemsPerThread),
                                        divide_up(space.cells * cell_bytes, kBytesPerThread)}));
  const int size = static_cast<int>(std::min(wanted, affordable));
  const int teams =
      size > kWarp ? 1 : std::min<int>(kSharedBlockThreads, static_cast<int>(affordable)) / size;
  // Spacing the teams of a warp by an odd multiple of their size avoids bank conflicts in shared memory.
  const int64_t cells = size < kWarp ? (divide_up(space.cells, size) | 1) * size : space.cells;
  return {size, teams, cells, space.scratch, (kWarpSums + teams * cells) * cell_bytes <= shared_limit};
}

// No more blocks than can run at once: each takes frame after frame, so any batch fits the grid's limits.
inline int64_t grid_size(const BlockShape& shape, int64_t frames, int64_t cell_bytes, int64_t resident) {
  const int64_t affordable = kWorkspaceBytes / (shape.global_cells() * cell_bytes + 1);
  return std::max<int64_t>(1, std::min({divide_up(frames, shape.teams), resident, affordable}));
}

}  // namespace scdma::cuda
