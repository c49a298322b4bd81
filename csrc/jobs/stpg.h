// STPG's forward and backward passes.
#pragma once

#include "jobs/common.h"

namespace scdma {

// `count` numbers that the frames share, or as many for each frame.
template <class T>
struct FrameRows {
  const T* data;
  int64_t count;
  bool per_frame;
};

// With gains, the samples, the values and the gains are complex: each is two neighbouring numbers.
template <class T>
struct StpgProblem {
  Graph graph;
  int64_t frames;
  const T* y;  // [frames, chips]
  EdgeValues<T> values;
  const T* gains;        // [frames, edges], or null. The values that they multiply are shared.
  FrameRows<T> energy;   // one for each user, or with gains one factor on their received energies; or null
  FrameRows<T> gamma;    // one for each iteration
  FrameRows<T> alpha;    // likewise, or one
  const T* prior;        // [frames, real symbols], or with more than two levels [..., levels]; or null
  int levels;            // real symbols are -(levels - 1), ..., -1, 1, ..., levels - 1
  bool complex_symbols;  // only with gains
  bool layered, all_iterations;
};

template <class T>
struct StpgForward {
  StpgProblem<T> problem;
  bool allow_half;
  const T* noise_var;  // sets the range of 16-bit numbers, and nothing else; null for 1
  T* estimates;        // [frames, users], or [iterations, frames, users]
  T* tape;             // [frames rounded up to whole tiles * iterations * real symbols], or null
};

// The problem has no prior.
template <class T>
struct StpgBackward {
  StpgProblem<T> problem;
  const T* tape;
  const T* grad_estimates;
  T* grad_y;       // null if not wanted
  T* grad_values;  // null if not wanted; with gains, that of each frame's faded values
  T* grad_energy;  // null if not wanted
  T* grad_gamma;   // [iterations], or [iterations, frames] if each frame has its own
  T* grad_alpha;   // likewise
};

#define SX_STPG_JOBS(X) SX_BOTH_PRECISIONS(X, StpgForward) SX_BOTH_PRECISIONS(X, StpgBackward)

}  // namespace scdma
