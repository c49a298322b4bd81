// The kernels are compiled once for each instruction set and once for CUDA. Each copy lives in the namespace
// scdma::SX_TARGET, so the linker can never put one target's code on another's path. For the same reason the
// kernels use no standard containers or algorithms.
//
// A kernel is written against two types that the target supplies:
//
//   Executor   allocate<T>(count)             scratch memory that lives until the op returns
//              map(rows, columns, f)          f(row, column) for every pair, in any order
//              for_tiles(frames, space, f)    f(team) for every tile of frames, in any order
//
//   Team       the workers of one tile: a CPU thread with a frame in each lane, or CUDA threads with one frame
//              Cell                           one number for each frame of the tile
//              Value                          the same in registers
//              first_frame, tile, cells       which tile this is, and its memory
//              scratch()                      the calling worker's own cells
//              read_frames(rows, count, f)    f(i, cell) with column i of this tile's rows of a matrix
//              write_frames(rows, count, f)   the reverse: column i becomes f(i)
//              for_range(count, f)            f(i)
//              for_nodes(side, walk, f)       f(node); or (side, walk, f, g), for g(node, f(node))
//              sum(value)                     the sum over the team's workers, frame by frame
//              sum_frames(cell)               the sum over the tile's frames
//              fold(value)                    a Partial: a smaller type that has the same sum_frames
//              read_tape(address, ahead)      a load from an array that is read front to back; the bytes up to
//                                             `ahead` further on will be needed soon
//              write_once(address, number)    a store that one worker makes
//              is_interrupted(work)           whether to give up, after so much more work; for long loops
//
// Every loop of a team ends with a barrier. A tape holds what a forward pass saves for its backward pass.
#pragma once

#include <cstdint>

#ifdef __CUDACC__
#define SX_INLINE __host__ __device__ __forceinline__
#define SX_DEVICE __device__ __forceinline__
#define SX_DEVICE_CALL __device__ __noinline__
#define SX_LAMBDA
#define SX_UNROLL _Pragma("unroll")
#else
#define SX_INLINE inline __attribute__((always_inline))
#define SX_DEVICE SX_INLINE
#define SX_DEVICE_CALL __attribute__((noinline))
#define SX_LAMBDA __attribute__((always_inline))
#define SX_UNROLL _Pragma("GCC unroll 16")
#endif

// How many workers run in lockstep, and so need adjacent addresses for fast loads: a warp on CUDA, else 1.
#ifndef SX_LOCKSTEP
#define SX_LOCKSTEP 1
#endif

namespace scdma::SX_TARGET {

// One of many arrays of equal size, interleaved in groups of SX_LOCKSTEP. Allocate whole groups.
template <class T>
struct Interleaved {
  T* first;

  SX_INLINE static Interleaved among(T* arrays, int64_t size, uint64_t index) {
    return {arrays + (index - index % SX_LOCKSTEP) * size + index % SX_LOCKSTEP};
  }
  SX_INLINE T& operator[](int64_t i) const { return first[i * SX_LOCKSTEP]; }
  SX_INLINE Interleaved operator+(int64_t i) const { return {first + i * SX_LOCKSTEP}; }
};

// A count known at compile time. It stands in for an int, and loops up to it unroll.
template <int N>
struct Fixed {
  SX_INLINE constexpr operator int() const { return N; }
};

// The order in which a team may visit nodes. Layers are visited one after another, never at the same time.
enum class Order { kAny, kLayers, kLayersReversed };

// `unrolled` asks for code specialised on the common degrees, which is worth its size only in hot loops.
template <Order order, bool unrolled>
struct Walk {};

// The memory one tile needs, in cells.
struct TileSpace {
  int64_t cells;        // shared by the team
  int64_t scratch = 0;  // for each worker
};

// A bump allocator for a tile's memory. With a null base it only counts, so the same code finds the size and
// lays out the arrays.
template <class Cell>
struct Carver {
  Cell* base;
  int64_t used = 0;

  SX_INLINE Cell* take(int64_t count) {
    Cell* start = base ? base + used : nullptr;
    used += count;
    return start;
  }
};

template <class A, class B>
SX_INLINE constexpr A smaller(A a, B b) {
  return a < b ? a : static_cast<A>(b);
}

SX_INLINE constexpr int64_t divide_up(int64_t a, int64_t b) { return (a + b - 1) / b; }

}  // namespace scdma::SX_TARGET
