// What an op hands to a back end is a job: pointers to contiguous arrays and 64-bit sizes, checked beforehand.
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
  bool (*is_interrupted)();  // CPU; may be null. If true, the outputs will not be used.
  void* stream;              // CUDA
};

// A CPU tile is one cache line wide on every instruction set, which fixes the layout of the STPG tape.
constexpr int kTileBytes = 64;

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

#define SX_BOTH_PRECISIONS(X, Job) X(Job<float>) X(Job<double>)

}  // namespace scdma
