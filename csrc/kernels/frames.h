// Random bits and noise.
//
// The generator is Philox4x32-10 (Salmon, Moraes, Dror and Shaw, SC 2011) with the counter (block, frame).
// Normal samples use only correctly rounded operations, none fused, so every target draws the same numbers.
#pragma once

#include "jobs/frames.h"
#include "kernels/scalar.h"

namespace scdma::SX_TARGET {

// A Word is a uint64_t, or a vector of them. Only its low 32 bits count.
template <class Word>
struct RandomWords {
  Word a, b, c, d;
};

SX_DEVICE uint64_t multiply_low_halves(uint64_t a, uint32_t b) { return uint64_t{uint32_t(a)} * b; }

template <class Word>
SX_DEVICE RandomWords<Word> philox(uint64_t key, const Word& block, const Word& frame) {
  RandomWords<Word> x{block, block >> 32, frame, frame >> 32};
  uint32_t key_low = uint32_t(key), key_high = uint32_t(key >> 32);
  SX_UNROLL
  for (int round = 0; round < 10; ++round) {
    const Word first = multiply_low_halves(x.a, 0xD2511F53u), second = multiply_low_halves(x.c, 0xCD9E8D57u);
    x = {(second >> 32) ^ x.b ^ key_low, second, (first >> 32) ^ x.d ^ key_high, first};
    key_low += 0x9E3779B9u;
    key_high += 0xBB67AE85u;
  }
  return x;
}

// ln x for a normal x > 0, as 2 atanh((m - 1) / (m + 1)) with the mantissa m in [sqrt(1/2), sqrt(2)).
SX_DEVICE float portable_log(float x) {
  const int32_t bits = bits_as<int32_t>(x), exponent = (bits - 0x3F3504F3) >> 23;
  const float m = bits_as<float>(bits - exponent * (1 << 23));
  const float z = (m - 1) / (m + 1), u = z * z;
  return float(exponent) * float(kLn2) +
         z * (2 + u * (2.f / 3 + u * (2.f / 5 + u * (2.f / 7 + u * (2.f / 9)))));
}

// Box-Muller. The radius gets 40 bits and reaches 7.5 standard deviations, enough for error rates far below
// 1e-9. The angle gets 24: 22 place it in a quarter turn about the x axis, one mirrors it and one swaps the
// axes.
SX_DEVICE float squared_radius(uint32_t first, uint32_t second) {
  const float uniform = float(int32_t(first >> 8)) * 0x1p-24f +
                        (float(int32_t((first & 255) << 8 | (second & 255))) + 0.5f) * 0x1p-40f;
  return -2 * portable_log(uniform);
}

SX_DEVICE void normal_pair(float radius, uint32_t second, float* out) {
  const float angle = (float(int32_t(second >> 10) - (1 << 21)) + 0.5f) * (1.5707963267948966f * 0x1p-22f),
              u = angle * angle;
  const float sine = angle * (1 + u * (-1.f / 6 + u * (1.f / 120 + u * (-1.f / 5040 + u * (1.f / 362880)))));
  const float cosine = 1 + u * (-1.f / 2 + u * (1.f / 24 + u * (-1.f / 720 + u * (1.f / 40320))));
  const uint32_t along = bits_as<uint32_t>(radius * cosine) ^ (second & 256) << 23;
  const uint32_t across = bits_as<uint32_t>(radius * sine);
  const uint32_t swap = (along ^ across) & (0u - (second >> 9 & 1));
  out[0] = bits_as<float>(along ^ swap);
  out[1] = bits_as<float>(across ^ swap);
}

struct DrawNormal {
  RandomNormal job;

  SX_DEVICE void operator()(int64_t frame, int64_t block) const {
    const auto words = philox<uint64_t>(job.rows.key, block, job.rows.first_frame + frame);
    float* out = job.out + frame * job.rows.count + 4 * block;
    normal_pair(square_root(squared_radius(uint32_t(words.a), uint32_t(words.b))), uint32_t(words.b), out);
    normal_pair(square_root(squared_radius(uint32_t(words.c), uint32_t(words.d))), uint32_t(words.d),
                out + 2);
  }
};

template <class Executor>
void execute(Executor& executor, const RandomNormal& job) {
  executor.map(job.rows.frames, job.rows.count / 4, DrawNormal{job});
}

struct DrawBits {
  RandomBits job;

  SX_DEVICE void operator()(int64_t frame, int64_t block) const {
    const auto words = philox<uint64_t>(job.rows.key, block, job.rows.first_frame + frame);
    unpack_block(frame, block, {uint32_t(words.a), uint32_t(words.b), uint32_t(words.c), uint32_t(words.d)});
  }

  SX_DEVICE void unpack_block(int64_t frame, int64_t block, const uint32_t (&in_order)[4]) const {
    const int64_t first = frame * job.rows.count + 128 * block, left = job.rows.count - 128 * block;
    SX_UNROLL
    for (int word = 0; word < 4; ++word) {
      if (left >= 32 * (word + 1)) {
        unpack(in_order[word], first + 32 * word, Fixed<32>{});
      } else {
        unpack(in_order[word], first + 32 * word, static_cast<int>(left - 32 * word));
      }
    }
  }

  template <class Count>
  SX_DEVICE void unpack(uint32_t word, int64_t first, Count count) const {
    uint8_t* const out = job.out + first;
    float* const signs =
        job.signs ? job.signs + first : nullptr;  // read first, as the bytes may alias the job
    for (int bit = 0; bit < count; ++bit) out[bit] = word >> bit & 1;
    if (!signs) return;
    for (int bit = 0; bit < count; ++bit) signs[bit] = float(1 - 2 * int32_t(word >> bit & 1));
  }
};

template <class Executor>
void execute(Executor& executor, const RandomBits& job) {
  executor.map(job.rows.frames, divide_up(job.rows.count, 128), DrawBits{job});
}

}  // namespace scdma::SX_TARGET
