// Launches a kernel's work on the host's stream. See kernels/target.h for what an executor offers.
#pragma once

#include <type_traits>

#include "cuda/runtime.h"
#include "cuda/team.h"
#include "jobs/common.h"

namespace scdma::cuda {

extern __shared__ double block_memory[];

constexpr int kMapThreads = 128;

template <class F>
__global__ void __launch_bounds__(kMapThreads)
    map_kernel(int64_t count, int64_t columns, const __grid_constant__ F f) {
  const int64_t step = int64_t{gridDim.x} * kMapThreads;
#pragma unroll 1
  for (int64_t i = int64_t{blockIdx.x} * kMapThreads + threadIdx.x; i < count; i += step) {
    f(i / columns, i % columns);
  }
}

// With `always_shared` the compiler knows where the cells are, and uses the instructions of shared memory.
template <class T, bool always_shared, class F>
__global__ void __launch_bounds__(kMaxThreads, 1)
    tile_kernel(int64_t frames, BlockShape shape, T* workspace, const __grid_constant__ F f) {
  const unsigned size = shape.team_size, team_index = threadIdx.x / size;
  T* const shared = reinterpret_cast<T*>(block_memory);
  T* const global = workspace + blockIdx.x * shape.global_cells();
  T* const cells =
      (always_shared || shape.cells_are_shared ? shared + kWarpSums : global + shape.scratch_cells()) +
      team_index * shape.team_cells;
  const auto scratch =
      shape.worker_cells ? Interleaved<T>::among(global, shape.worker_cells, threadIdx.x) : Interleaved<T>{};
  const int64_t step = int64_t{gridDim.x} * shape.teams;
#pragma unroll 1
  for (int64_t frame = int64_t{blockIdx.x} * shape.teams + team_index; frame < frames; frame += step) {
    Team<T> team{frame, frame, cells, scratch, shared, threadIdx.x % size, size};
    f(team);
  }
}

template <class T>
class Executor {
 public:
  using Real = T;
  static constexpr int kLanes = Team<T>::kLanes;

  // `width` sizes the teams of for_tiles: see block_shape.
  explicit Executor(const Host& host, int64_t width = 1) : host_(host), width_(width) {}

  // Kernels may use this memory after the op returns: torch's allocator reuses it only for later work on the
  // same stream.
  template <class Item>
  Item* allocate(int64_t count) {
    return static_cast<Item*>(host_.allocate(host_.context, count * static_cast<int64_t>(sizeof(Item))));
  }

  template <class F>
  void map(int64_t rows, int64_t columns, const F& f) {
    const int64_t count = rows * columns;
    if (count == 0) return;
    const Launcher launcher(map_kernel<F>, kMapThreads, 0);
    const int64_t blocks = smaller(divide_up(count, kMapThreads), launcher.resident_blocks());
    launcher.launch(host_.stream, blocks, count, columns, f);
  }

  template <class F>
  void for_tiles(int64_t frames, TileSpace space, const F& f) {
    if (frames == 0) return;
    const BlockShape shape = block_shape(width_, space, sizeof(T), shared_memory_limit());
    // Only float32 is worth compiling twice.
    const Launcher launcher(
        shape.cells_are_shared ? tile_kernel<T, std::is_same_v<T, float>, F> : tile_kernel<T, false, F>,
        shape.threads(), shape.shared_cells() * sizeof(T));
    const int64_t blocks = grid_size(shape, frames, sizeof(T), launcher.resident_blocks());
    T* const workspace = shape.global_cells() ? allocate<T>(blocks * shape.global_cells()) : nullptr;
    launcher.launch(host_.stream, blocks, frames, shape, workspace, f);
  }

 private:
  const Host& host_;
  int64_t width_;
};

// Defines the entry points of a job template. `width` is an expression in `job`.
#define SX_DEFINE_TYPED_RUN(Job, T, width)        \
  void run(const Host& host, const Job<T>& job) { \
    Executor<T> executor(host, width);            \
    execute(executor, job);                       \
  }
#define SX_DEFINE_RUNS(Job, width) \
  SX_DEFINE_TYPED_RUN(Job, float, width) SX_DEFINE_TYPED_RUN(Job, double, width)

}  // namespace scdma::cuda
