// LDPC codes. In their graph the chips are the checks, and the users are the bits.
#pragma once

#include "jobs/common.h"

namespace scdma {

template <class T>
struct LdpcDecode {
  Graph graph;
  int64_t frames, iterations;
  int64_t inputs, outputs;  // counts of leading bits; the bits past `inputs` are punctured
  bool min_sum;
  T scale;  // of min-sum's messages
  bool layered, early_stop, allow_half;
  const T* llr;     // [frames, inputs]
  T* posterior;     // [frames, outputs]
  int32_t* solved;  // [frames]: the iterations that were run if all checks hold after them, else 0
};

// out = bits matrix^T over GF(2).
struct BinaryProduct {
  int64_t frames, count, rows;
  const uint8_t* bits;    // [frames, count]
  const int64_t* matrix;  // [rows, count / 64 rounded up], the least significant bit first
  uint8_t* out;           // [frames, rows]
};

#define SX_LDPC_JOBS(X) SX_BOTH_PRECISIONS(X, LdpcDecode) X(BinaryProduct)

}  // namespace scdma
