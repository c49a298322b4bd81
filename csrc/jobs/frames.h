// Random frames and error counts.
#pragma once

#include "jobs/common.h"

namespace scdma {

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

#define SX_FRAME_JOBS(X) X(RandomBits) X(RandomNormal) SX_BOTH_PRECISIONS(X, CountErrors)

}  // namespace scdma
