// Belief propagation.
#pragma once

#include "jobs/common.h"

namespace scdma {

// BP sums over every combination of the symbols on a chip. A chip may carry this many bits.
constexpr int kMaxBitsPerChip = 18;

// A complex number is two neighbouring real ones. Once y and the values are multiplied by `scale`, the noise
// has unit variance.
template <class T>
struct BpProblem {
  Graph graph;
  int64_t frames, iterations, antennas;
  int bits;
  int parts;          // of a sample and of a value: 1 if real, 2 if complex
  int gain_parts;     // likewise
  bool antipodal;     // the values are [edges], and a user sends plus or minus its value
  const T* y;         // [frames, antennas, chips, parts]
  const T* values;    // [edges, 2^bits, parts]
  const T* gains;     // [frames, antennas, edges, gain_parts], or null
  const T* prior;     // [frames, users, bits], or null
  const T* dampings;  // [iterations], in place of `damping`; or null
  double scale;
  T damping;
  bool adapt_damping;  // choose the damping (kernels/bp_damping.h) instead of using `damping`
  bool layered, max_log;
  bool all_iterations;  // the LLRs, and their gradient, have a leading dimension of iterations
};

template <class T>
struct BpDetect {
  BpProblem<T> problem;
  T* llr;  // [frames, users, bits]
};

// Each gradient is shaped like its input, or null if it is not wanted.
template <class T>
struct BpBackward {
  BpProblem<T> problem;
  const T* d_llr;
  T *d_y, *d_values, *d_gains, *d_prior, *d_dampings;
};

#define SX_BP_JOBS(X) SX_BOTH_PRECISIONS(X, BpDetect) SX_BOTH_PRECISIONS(X, BpBackward)

}  // namespace scdma
