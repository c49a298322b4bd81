// Shares a kernel's work among the host's threads. See kernels/target.h for what an executor offers.
#pragma once

#include "cpu/frame_team.h"
#include "jobs/common.h"

namespace scdma::SX_TARGET {

template <class Team>
class Executor {
 public:
  using Real = typename Team::Real;
  static constexpr int kLanes = Team::kLanes;

  explicit Executor(const Host& host) : host_(host) {}

  template <class T>
  T* allocate(int64_t count) {
    return static_cast<T*>(host_.allocate(host_.context, count * static_cast<int64_t>(sizeof(T))));
  }

  template <class F>
  SX_DEVICE_CALL void map(int64_t rows, int64_t columns, const F& given_f) {
    // Threads take whole rows. A single row is split, if it is long enough to pay for waking a thread.
    const int64_t parts =
        smaller(host_.threads, rows == 1 ? divide_up(columns, 1 << 15) : divide_up(rows, 32));
    in_parallel(parts, [&](int64_t part) {
      const F f = given_f;
      const auto begin = [&](int64_t count, int64_t index) {
        return count / parts * index + smaller(index, count % parts);
      };
      const int64_t first_row = rows == 1 ? 0 : begin(rows, part),
                    end_row = rows == 1 ? 1 : begin(rows, part + 1);
      const int64_t first = rows == 1 ? begin(columns, part) : 0,
                    end = rows == 1 ? begin(columns, part + 1) : columns;
      for (int64_t row = first_row; row < end_row; ++row) {
#if !defined(__clang__)
#pragma GCC ivdep
#endif
        for (int64_t column = first; column < end; ++column) f(row, column);
      }
    });
  }

  template <class F>
  void for_tiles(int64_t frames, TileSpace space, const F& f) {
    using Cell = typename Team::Cell;
    const int64_t tiles = divide_up(frames, kLanes), workers = smaller(host_.threads, tiles);
    const int64_t stride =
        divide_up(space.cells + space.scratch, 16) * 16;  // no two workers share a cache line
    Cell* memory = allocate<Cell>(workers * stride);
    // Tiles are handed out on demand, since cores differ in speed; tiny ones go in batches.
    const int64_t batch = 1 + smaller(4096 / (space.cells + 1), tiles / (8 * workers + 1));
    int64_t next_tile = 0;
    bool stopped = false;
    in_parallel(workers, [&](int64_t worker) {
      const native::FlushDenormals flush;
      Interruption interruption(host_, stopped);
      Cell* cells = memory + worker * stride;
      for (int64_t first; (first = __atomic_fetch_add(&next_tile, batch, __ATOMIC_RELAXED)) < tiles;) {
        for (int64_t tile = first; tile < smaller(first + batch, tiles); ++tile) {
          Team team{{tile, tile * kLanes, smaller(frames - tile * kLanes, kLanes), cells, cells + space.cells,
                     &interruption}};
          f(team);
          if (interruption.after(space.cells + 1)) return;
        }
      }
      native::finish_streaming();
    });
  }

 private:
  // Not inlined, so that the serial and the parallel path share one compiled copy of the task.
  template <class F>
  SX_DEVICE_CALL static void run_task(int64_t index, void* task) {
    (*static_cast<F*>(task))(index);
  }

  template <class F>
  void in_parallel(int64_t tasks, F task) {
    if (tasks == 1) run_task<F>(0, &task);
    if (tasks > 1) host_.parallel(tasks, run_task<F>, &task);
  }

  const Host& host_;
};

// Tiles one cache line wide, so that a gather uses the whole line that it fetches, and several narrow
// registers share one load of an index and a weight.
template <class T>
using LineExecutor = Executor<FrameTeam<T, kTileBytes / native::kBytes>>;

// Tiles one register wide, for kernels that are short of registers, not of bandwidth.
template <class T>
using RegisterExecutor = Executor<FrameTeam<T, 1>>;

// Defines the entry point of a job, which cpu/targets.h declares.
#define SX_DEFINE_RUN(Job, ExecutorType)       \
  void run(const Host& host, const Job& job) { \
    ExecutorType executor(host);               \
    execute(executor, job);                    \
  }

}  // namespace scdma::SX_TARGET
