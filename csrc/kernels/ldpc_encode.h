// The product with a dense matrix over GF(2), which gives an encoder its parity bits.
#pragma once

#include "jobs/ldpc.h"
#include "kernels/target.h"

namespace scdma::SX_TARGET {

struct PackBits {
  BinaryProduct job;
  int64_t words;
  uint64_t* packed;

  SX_DEVICE void operator()(int64_t frame, int64_t word) const {
    const uint8_t* bits = job.bits + frame * job.count + 64 * word;
    uint64_t result = 0;
    for (int64_t i = smaller(job.count - 64 * word, 64) - 1; i >= 0; --i)
      result = 2 * result + (bits[i] != 0);
    packed[frame * words + word] = result;
  }
};

struct RowParity {
  BinaryProduct job;
  int64_t words;
  const uint64_t* packed;

  SX_DEVICE void operator()(int64_t frame, int64_t row) const {
    uint64_t sum = 0;
    for (int64_t i = 0; i < words; ++i)
      sum ^= packed[frame * words + i] & static_cast<uint64_t>(job.matrix[row * words + i]);
    // Each four bits' parity goes to the lowest of them, and the product adds those up.
    constexpr uint64_t kLowest = 0x1111111111111111;
    sum ^= sum >> 1;
    sum ^= sum >> 2;
    job.out[frame * job.rows + row] = (sum & kLowest) * kLowest >> 60 & 1;
  }
};

template <class Executor>
void execute(Executor& executor, const BinaryProduct& job) {
  const int64_t words = divide_up(job.count, 64);
  uint64_t* packed = executor.template allocate<uint64_t>(job.frames * words);
  executor.map(job.frames, words, PackBits{job, words, packed});
  executor.map(job.frames, job.rows, RowParity{job, words, packed});
}

}  // namespace scdma::SX_TARGET
