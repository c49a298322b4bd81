// The sparse product with a signature.
#pragma once

#include "jobs/common.h"

namespace scdma {

// out = A in, or A^H in.
template <class T>
struct Spread {
  Graph graph;
  int64_t frames;
  EdgeValues<T> values;
  bool transpose;
  const T* in;
  T* out;
  const T* gains;  // null, or [frames, edges, parts], by which the values, then shared, are multiplied
  int64_t parts;   // 2 if gains, values, `in` and `out` all hold complex numbers as pairs; 1 without gains
};

// out[edge] = at_chips[chip] * at_users[user]: the gradient of Spread's values. Summed over frames unless
// per_frame.
template <class T>
struct EdgeProducts {
  Graph graph;
  int64_t frames;
  const T* at_chips;
  const T* at_users;
  bool per_frame;
  T* out;
};

#define SX_SPREAD_JOBS(X) SX_BOTH_PRECISIONS(X, Spread) SX_BOTH_PRECISIONS(X, EdgeProducts)

}  // namespace scdma
