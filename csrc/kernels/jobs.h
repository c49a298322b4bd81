// What an op hands to a back end: pointers to contiguous arrays and 64-bit sizes, all checked beforehand.
#pragma once

#include <cstdint>

#include "kernels/graph_layout.h"

namespace scdma {

// The services a back end gets from its caller.
struct Host {
  void* context;
  void* (*allocate)(void* context, int64_t bytes);  // 64-byte aligned, alive until the op returns; may throw
  void (*parallel)(int64_t tasks, void (*task)(int64_t index, void* closure), void* closure);  // CPU
  int64_t threads;                                                                             // CPU
  void* stream;                                                                                // CUDA
};

// A CPU tile is one cache line wide on every instruction set, which fixes the layout of the STPG tape.
constexpr int kTileBytes = 64;

// BP sums over every combination of the symbols on a chip. A chip may carry this many bits.
constexpr int kMaxBitsPerChip = 18;

// Stops the op unless the graph is intact. Kernels trust the graph after that.
struct CheckGraph {
  Graph graph;
};

// The signature's values, edge by edge: one row, or one row for each frame.
template <class T>
struct EdgeValues {
  const T* data;
  bool per_frame;
};

template <class T>
struct StpgProblem {
  Graph graph;
  int64_t frames, iterations;
  const T* y;  // [frames, chips]
  EdgeValues<T> values;
  const T* energy;  // [users], per frame if the values are; null for all ones
  const T* gamma;   // [iterations]
  const T* alpha;   // [iterations * alpha_stride]
  int64_t alpha_stride;
  int levels;  // symbols are -(levels - 1), ..., -1, 1, ..., levels - 1
  bool layered, all_iterations;
};

template <class T>
struct StpgForward {
  StpgProblem<T> problem;
  bool allow_half;
  T* estimates;  // [frames, users], or [iterations, frames, users]
  T* tape;       // [frames rounded up to whole tiles * iterations * users], or null
};

template <class T>
struct StpgBackward {
  StpgProblem<T> problem;
  const T* tape;
  const T* grad_estimates;
  T* grad_y;       // null if not wanted
  T* grad_values;  // null if not wanted
  T* grad_energy;  // null if not wanted
  T* grad_gamma;   // [iterations]
  T* grad_alpha;   // [iterations]
};

template <class T>
struct BpDetect {
  Graph graph;
  int64_t frames, iterations;
  // With codewords: y [frames, chips, 2] of unit complex noise variance, and values [edges, 2^bits, 2].
  // Without: real BPSK, y [frames, chips] of unit noise variance, and values [edges].
  bool codewords;
  int bits;
  const T* y;
  const T* values;
  const T* gains;  // [frames, edges, 2], or null; only with codewords
  const T* prior;  // [frames, users, bits], or null
  T damping;
  bool layered;
  T* llr;  // [frames, users, bits]
};

// out = A in, or A^T in.
template <class T>
struct Spread {
  Graph graph;
  int64_t frames;
  EdgeValues<T> values;
  bool transpose;
  const T* in;
  T* out;
};

// out[edge] = at_chips[chip] * at_users[user]: the gradient of Spread's values. Summed over frames unless
// per_frame.
template <class T>
struct EdgeProducts {
  Graph graph;
  int64_t frames;
  const T* at_chips;
  const T* at_users;
  bool per_frame;
  T* out;
};

struct RandomRows {
  uint64_t key, first_frame;
  int64_t frames, count;
};

struct RandomBits {
  RandomRows rows;
  uint8_t* out;            // [frames, count]
  float* signs = nullptr;  // the same bits as +1 and -1, if wanted
};

struct RandomNormal {
  RandomRows rows;  // count is a multiple of 4
  float* out;       // [frames, count]
};

template <class T>
struct CountErrors {
  int64_t frames, count;
  const T* soft;
  const uint8_t* bits;
  int64_t* errors;  // [frames]; -1 for a frame with a NaN
};

#define SX_FOR_EACH_TYPED_JOB(X, T) \
  X(StpgForward<T>) X(StpgBackward<T>) X(BpDetect<T>) X(Spread<T>) X(EdgeProducts<T>) X(CountErrors<T>)

// Every job but CheckGraph, which each back end does in its own way.
#define SX_FOR_EACH_JOB(X) \
  SX_FOR_EACH_TYPED_JOB(X, float) SX_FOR_EACH_TYPED_JOB(X, double) X(RandomBits) X(RandomNormal)

}  // namespace scdma
