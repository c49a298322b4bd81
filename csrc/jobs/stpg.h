// STPG's forward and backward passes.
#pragma once

#include "jobs/common.h"

namespace scdma {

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

#define SX_STPG_JOBS(X) SX_BOTH_PRECISIONS(X, StpgForward) SX_BOTH_PRECISIONS(X, StpgBackward)

}  // namespace scdma
