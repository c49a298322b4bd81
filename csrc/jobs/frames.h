// Drawing and sending frames, and counting their errors.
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

// The sum of the codewords that the bits choose, as each antenna receives it. With `points`, a codeword is a
// signature's value times a point.
template <class T>
struct SendCodewords {
  int64_t frames, users, chips, edges, antennas;
  int bits;
  const int64_t* indices;    // [2, edges]: chips and users. A frame becomes NaN if one is out of range.
  const T* codewords;        // [edges, 2^bits, 2], or with points [edges, 2]
  const T* points;           // [2^bits, 2], or null; only with gains
  const uint8_t* sent_bits;  // [frames, users, bits]
  const T* gains;            // [frames, antennas, edges, 2], or null
  int64_t* symbols;          // [frames, users]
  T* samples;                // [frames, antennas, chips, 2]
};

// Random BPSK frames of a real signature in noise of unit variance: RandomBits, Spread and RandomNormal in one.
struct SendBpsk {
  Graph graph;
  uint64_t bits_key, noise_key, first_frame;
  int64_t frames;
  const float* values;
  uint8_t* bits;   // [frames, users]
  float* signs;    // the same bits as +1 and -1, or null
  float* samples;  // [frames, chips]
};

// Users' errors are counted in blocks of this many frames, so that no two workers write one place.
constexpr int kFramesPerCount = 16;

template <class T>
struct CountErrors {
  int64_t frames, users;
  int bits;
  const T* soft;             // [frames, users, bits]: negative means bit 1
  const uint8_t* sent_bits;  // the same shape
  int64_t* bit_errors;       // [frames]; -1 for a frame with a NaN
  int64_t* symbol_errors;    // [frames]
  int32_t* user_errors;      // [blocks, users], in bits
};

#define SX_FRAME_JOBS(X) \
  X(RandomBits) X(RandomNormal) SX_BOTH_PRECISIONS(X, SendCodewords) SX_BOTH_PRECISIONS(X, CountErrors)

}  // namespace scdma
