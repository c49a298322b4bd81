// Counting errors.
#pragma once

#include "jobs/frames.h"
#include "kernels/target.h"

namespace scdma::SX_TARGET {

// Here the team's `tile` numbers a block of frames. Its workers split the users, and its sums are 64-bit.
template <class T, class Bits>
struct CountBlock {
  CountErrors<T> job;
  Bits bits;

  template <class Team>
  SX_DEVICE void operator()(Team& team) const {
    int32_t* const by_user = job.user_errors + team.tile * job.users;
    team.for_range(job.users, [=](int64_t user) SX_LAMBDA { by_user[user] = 0; });
    const int64_t first = team.tile * kFramesPerCount;
    for (int64_t frame = first; frame < smaller(first + kFramesPerCount, job.frames); ++frame) {
      const T* const soft = job.soft + frame * job.users * bits;
      const uint8_t* const sent = job.sent_bits + frame * job.users * bits;
      uint32_t bit_errors = 0, symbol_errors = 0, has_nan = 0;
      team.for_range(job.users, [&](int64_t user) SX_LAMBDA {
        uint32_t wrong = 0;
        for (int bit = 0; bit < bits; ++bit) {
          const T value = soft[user * bits + bit];
          wrong += (value < 0) != (sent[user * bits + bit] != 0);
          has_nan |= value != value;
        }
        by_user[user] += wrong;
        bit_errors += wrong;
        symbol_errors += wrong != 0;
      });
      team.write_once(job.bit_errors + frame, team.sum(has_nan) ? -1 : team.sum(bit_errors));
      team.write_once(job.symbol_errors + frame, team.sum(symbol_errors));
    }
  }
};

// Calls for_blocks(count, kernel), which must run the kernel on a team for each block.
template <class T, class F>
void count_errors(const CountErrors<T>& job, const F& for_blocks) {
  const int64_t blocks = divide_up(job.frames, kFramesPerCount);
  if (job.bits == 1) return for_blocks(blocks, CountBlock<T, Fixed<1>>{job, {}});
  if (job.bits == 2) return for_blocks(blocks, CountBlock<T, Fixed<2>>{job, {}});
  for_blocks(blocks, CountBlock<T, int>{job, job.bits});
}

}  // namespace scdma::SX_TARGET
