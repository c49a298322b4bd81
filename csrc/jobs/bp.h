// Belief propagation.
#pragma once

#include "jobs/common.h"

namespace scdma {

// BP sums over every combination of the symbols on a chip. A chip may carry this many bits.
constexpr int kMaxBitsPerChip = 18;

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

#define SX_BP_JOBS(X) SX_BOTH_PRECISIONS(X, BpDetect)

}  // namespace scdma
