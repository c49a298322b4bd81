// Two steps of the trainable detector: the bit LLRs after STPG, and the interference of the faded signature
// (Crowding) before it.
#pragma once

#include "jobs/common.h"

namespace scdma {

constexpr int kMostAxisBits = 8;

// The calibration has this many slopes; kernels/soft_output.h says where each begins.
constexpr int kSlopes = 8;

enum SoftOutputSetting { kMeanEnergy, kNoiseVar, kFirstSlope, kSettings = kFirstSlope + kSlopes };

// With complex samples, each number of y, values and gains is a pair; so is each estimate of a complex symbol.
template <class T>
struct SoftOutput {
  Graph graph;
  int64_t frames;
  const T* y;          // [frames, chips]
  const T* estimates;  // [frames, users]
  const T* values;     // [edges]
  const T* gains;      // [frames, edges], or null
  const T* prior;      // [frames, users * bits], or null
  const T* settings;   // [kSettings], or [frames, kSettings]
  bool settings_per_frame, complex_samples;
  int axes, axis_bits;  // of a symbol
  double unit;          // an axis carries the odd multiples of this
  T* llr;               // [frames, users * bits]
};

template <class T>
struct Crowding {
  Graph graph;
  int64_t frames;
  const T* values;  // [edges, 2]
  const T* gains;   // [frames, edges, 2]
  bool complex_symbols;
  T* result;  // [frames, 2]
};

#define SX_SOFT_OUTPUT_JOBS(X) SX_BOTH_PRECISIONS(X, SoftOutput) SX_BOTH_PRECISIONS(X, Crowding)

}  // namespace scdma
