// The threads that work on one frame: a block, or part of a warp. See kernels/target.h for what a team
// offers.
#pragma once

#include <cuda_runtime.h>

#include "cuda/launch_shape.h"
#include "kernels/graph.h"

namespace scdma::cuda {

template <class T>
struct Team {
  using Real = T;
  using Value = T;
  using Cell = T;
  using Partial = T;
  static constexpr int kLanes = 1;

  int64_t tile, first_frame;
  Cell* cells;
  Interleaved<T> own_cells;
  T* warp_sums;
  unsigned rank, size;

  SX_DEVICE Interleaved<T> scratch() const { return own_cells; }
  SX_DEVICE static T sum_frames(T cell) { return cell; }
  SX_DEVICE static T fold(T value) { return value; }
  SX_DEVICE static bool is_interrupted(int64_t) { return false; }
  SX_DEVICE static T read_tape(const T* address, int64_t) { return *address; }

  template <class Number>
  SX_DEVICE void write_once(Number* address, Number number) const {
    if (rank == 0) *address = number;
  }

  // Adds in a fixed order, so the sum is the same in every run and in every thread.
  SX_DEVICE T sum(T value) const {
    for (unsigned distance = smaller(size, unsigned{kWarp}) / 2; distance > 0; distance /= 2) {
      value += __shfl_xor_sync(lanes(), value, distance);
    }
    if (size <= kWarp) return value;
    if (rank % kWarp == 0) warp_sums[rank / kWarp] = value;
    __syncthreads();
    T total = 0;
    for (unsigned warp = 0; warp < size / kWarp; ++warp) total += warp_sums[warp];
    __syncthreads();
    return total;
  }

  template <class F>
  SX_DEVICE void for_range(int64_t count, const F& f) const {
#pragma unroll 1
    for (int64_t i = first_item(); i < count; i += size) f(i);
    barrier();
  }

  template <class F>
  SX_DEVICE void read_frames(const T* matrix, int64_t count, const F& f) const {
    const T* row = matrix + first_frame * count;
    for_range(count, [&](int64_t i) { f(i, row[i]); });
  }

  template <class F>
  SX_DEVICE void write_frames(T* matrix, int64_t count, const F& f) const {
    T* row = matrix + first_frame * count;
    for_range(count, [&](int64_t i) { row[i] = f(i); });
  }

  template <Order order, bool unrolled, class F>
  SX_DEVICE void for_nodes(const Side& side, Walk<order, unrolled>, const F& f) const {
    const auto visit = [&](const Run& run, int64_t offset) {
      with_degree<(unrolled && kWorthUnrolling)>(run.degree,
                                                 [&](auto degree) { f(node_in(side, run, degree, offset)); });
    };
    if constexpr (order == Order::kAny) {
      // Threads take nodes by number, not run by run, so short runs leave none of them idle.
      const Run* next = side.runs;
      Run run{};
#pragma unroll 1
      for (unsigned node = first_item(); node < static_cast<unsigned>(side.nodes); node += size) {
        while (node >= static_cast<unsigned>(run.first_node + run.nodes)) run = *next++;
        visit(run, node - run.first_node);
      }
      barrier();
    } else {
      for (int32_t i = 0; i < side.run_count; ++i) {
        const Run run = side.runs[order == Order::kLayers ? i : side.run_count - 1 - i];
#pragma unroll 1
        for (unsigned offset = first_item(); offset < static_cast<unsigned>(run.nodes); offset += size) {
          visit(run, offset);
        }
        barrier();
      }
    }
  }

  template <class AnyWalk, class First, class Second>
  SX_DEVICE void for_nodes(const Side& side, AnyWalk walk, const First& first, const Second& second) const {
    for_nodes(side, walk, [&](const auto& node) { second(node, first(node)); });
  }

 private:
  static constexpr bool kWorthUnrolling = sizeof(T) < 8;

  // The thread's rank, hidden from the optimiser, which would otherwise keep every loop's first addresses in
  // registers.
  SX_DEVICE unsigned first_item() const {
    unsigned item = rank;
    asm volatile("" : "+r"(item));
    return item;
  }

  // The team's lanes in the calling thread's warp.
  SX_DEVICE unsigned lanes() const {
    return size >= kWarp ? ~0u : ((1u << size) - 1) << (threadIdx.x % kWarp - rank);
  }

  SX_DEVICE void barrier() const {
    if (size > kWarp) {
      __syncthreads();
    } else {
      __syncwarp(lanes());
    }
  }
};

}  // namespace scdma::cuda
