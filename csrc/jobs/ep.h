// The detectors that pass Gaussian messages: expectation propagation and LMMSE.
#pragma once

#include "jobs/common.h"

namespace scdma {

// A symbol may carry this many bits.
constexpr int kMaxBitsPerSymbol = 16;

// At each antenna, a chip receives gain * value * point from each of its edges, and noise of unit variance.
template <class T>
struct Reception {
  Graph graph;
  int64_t frames;
  int antennas;
  int parts;  // 1 for real samples, 2 for complex ones
  int axes;   // the same for the points; no more than `parts`
  int bits;
  const T* y;       // [frames, antennas, chips, parts]
  const T* values;  // [edges, parts]
  const T* gains;   // [frames, antennas, edges, parts]; with one antenna it may be null
  const T* points;  // [2^bits, axes] of unit mean energy; null for +1 and -1
  bool points_per_edge;
};

template <class T>
struct EpDetect {
  Reception<T> reception;
  int64_t iterations;
  const T* prior;  // [frames, users, bits], or null
  T damping;
  bool layered;
  bool adapt_damping;     // detect frames that oscillate again, with more damping (kernels/oscillation.h)
  bool adapt_iterations;  // and then with more iterations, to make up for it
  // Square QAM with Gray labels, which alternate between the axes. The reception then has no points, and with
  // `real_values` its values are [edges].
  bool is_qam, real_values;
  bool stop_when_settled;  // a frame keeps its messages once its LLRs stop moving (kernels/ep_progress.h)
  bool all_iterations;
  T* llr;  // [frames, users, bits]; with all_iterations there are `iterations` of those
};

// The points must be given, the same on every edge, with a mean of zero and, if complex, proper.
template <class T>
struct LmmseDetect {
  Reception<T> reception;
  T tolerance;
  bool exact_variances;
  T* llr;  // [frames, users, bits]
};

// LMMSE's condition number is about the SNR, which is too much for single precision.
#define SX_EP_JOBS(X) SX_BOTH_PRECISIONS(X, EpDetect) X(LmmseDetect<double>)

}  // namespace scdma
