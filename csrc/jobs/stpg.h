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

// Of real users, and of real chips, without gains. A CPU addresses their cells with 32 bits.
constexpr int64_t kMostStpgNodes = 1 << 28;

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
  const T* initial;      // [frames, real symbols], or null
  const T* momentum;     // [iterations], or null
  const T* user_steps;   // [step_rows, users], or null
  int64_t step_rows;     // 1, or one for each iteration
  int levels;            // real symbols are -(levels - 1), ..., -1, 1, ..., levels - 1
  bool complex_symbols;  // only with gains
  bool layered, all_iterations;
};

// The rows that an iteration adds to the tape; kernels/stpg_tape.h says what they hold.
#ifdef __CUDACC__
__host__ __device__
#endif
    constexpr int stpg_tape_rows(bool has_user_steps, bool layered) {
  return has_user_steps && !layered ? 2 : 1;
}

template <class T>
struct StpgForward {
  StpgProblem<T> problem;
  bool allow_half;
  const T* noise_var;  // sets the range of 16-bit numbers, and nothing else; null for 1
  T* estimates;        // [frames, users], or [iterations, frames, users]
  T* tape;             // [frames rounded up to whole tiles * iterations * tape rows * real symbols], or null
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
  // These three are null exactly if their inputs are.
  T* grad_initial;
  T* grad_momentum;
  T* grad_user_steps;  // [iterations, users]
};

#define SX_STPG_JOBS(X) SX_BOTH_PRECISIONS(X, StpgForward) SX_BOTH_PRECISIONS(X, StpgBackward)

}  // namespace scdma
