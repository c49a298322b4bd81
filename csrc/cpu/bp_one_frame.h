// Without gains, BP's loop gain is found once for all frames. In a team's usual cells, every lane would repeat the same
// work, on more memory than the caches hold.
#pragma once

#include "cpu/bp_rows.h"

namespace scdma::SX_TARGET {

// As much of a team (kernels/target.h) as DampingTile uses, with one number in a cell.
struct OneFrameTeam : SoloTeam<float> {
  using Value = float;

  template <class F>
  SX_INLINE static void read_frames(const float* row, int64_t count, const F& f) {
    for (int64_t i = 0; i < count; ++i) f(i, row[i]);
  }

  template <class F>
  SX_INLINE static void write_frames(float* row, int64_t count, const F& f) {
    for (int64_t i = 0; i < count; ++i) row[i] = f(i);
  }

  template <class AnyWalk, class F>
  SX_INLINE static void for_nodes(const Side& side, AnyWalk walk, const F& f) {
    FrameTeam<float, 1>::for_nodes(side, walk, f);
  }
};

template <class Tile>
bool run_without_lanes([[maybe_unused]] RegisterExecutor<float>& executor, [[maybe_unused]] TileSpace space,
                       [[maybe_unused]] const Tile& tile) {
  // Without an instruction for it, a fused product of plain numbers is a slow call.
  if constexpr (kUsualTarget) {
    const native::FlushDenormals flush;
    float* const cells = executor.allocate<float>(space.cells + space.scratch);
    OneFrameTeam team{{0, 0, 1, cells, cells + space.cells, nullptr}};
    tile(team);
  }
  return kUsualTarget;
}

}  // namespace scdma::SX_TARGET
