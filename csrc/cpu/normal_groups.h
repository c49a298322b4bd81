// Normal samples, many Philox blocks at a time. It is vectorised by hand because compilers would use 64-bit
// multiplications where 32 bits suffice.
#pragma once

#include "cpu/pack.h"
#include "kernels/frames.h"

namespace scdma::SX_TARGET {

// Several registers, to hide the latency of the ten rounds.
using WordPack = Pack<uint64_t, 4>;

SX_INLINE WordPack operator>>(const WordPack& x, int shift) {
  return each_register([=](auto a) SX_LAMBDA { return a >> shift; }, x);
}

SX_INLINE WordPack operator^(const WordPack& x, const WordPack& y) {
  return each_register([](auto a, auto b) SX_LAMBDA { return a ^ b; }, x, y);
}

SX_INLINE WordPack operator^(const WordPack& x, uint32_t y) { return x ^ WordPack(y); }

SX_INLINE WordPack multiply_low_halves(const WordPack& x, uint32_t y) {
  return each_register(
      [](auto a, auto b) SX_LAMBDA {
#if defined(__SSE2__)
        using Signed = native::Vector<long long>;
        return decltype(a)(SX_X86(mul_epu32)(Signed(a), Signed(b)));
#else
        return (a & 0xFFFFFFFF) * b;
#endif
      },
      x, WordPack(y));
}

// A group of blocks may span several frames, so that small frames fill the lanes too.
struct DrawNormalGroup {
  static constexpr int kBlocks = 8 * WordPack::kLanes;

  RandomNormal job;

  SX_INLINE void operator()(int64_t group, int64_t) const {
    const int64_t frame_blocks = job.rows.count / 4, first = group * kBlocks;
    const int64_t count = smaller(job.rows.frames * frame_blocks - first, kBlocks);
    uint64_t blocks[kBlocks], frames[kBlocks];
    for (int64_t i = 0, frame = first / frame_blocks, block = first % frame_blocks; i < kBlocks;
         ++frame, block = 0) {
      for (const int64_t end = smaller(i + frame_blocks - block, kBlocks); i < end; ++i, ++block) {
        blocks[i] = block;
        frames[i] = job.rows.first_frame + frame;
      }
    }
    uint64_t words[4][kBlocks];
    for (int i = 0; i < kBlocks; i += WordPack::kLanes) {
      const auto random = philox(job.rows.key, load(blocks + i), load(frames + i));
      store(words[0] + i, random.a);
      store(words[1] + i, random.b);
      store(words[2] + i, random.c);
      store(words[3] + i, random.d);
    }
    float* out = job.out + 4 * first;
    for (int64_t i = 0; i < count; ++i) {
      normal_pair(uint32_t(words[0][i]), uint32_t(words[1][i]), out + 4 * i);
      normal_pair(uint32_t(words[2][i]), uint32_t(words[3][i]), out + 4 * i + 2);
    }
  }

 private:
  static constexpr int kWidth = native::kWidth<uint64_t>;

  SX_INLINE static WordPack load(const uint64_t* address) {
    WordPack pack;
    for (int i = 0; i < WordPack::kLanes / kWidth; ++i) pack.part[i] = native::load(address + i * kWidth);
    return pack;
  }

  SX_INLINE static void store(uint64_t* address, const WordPack& pack) {
    for (int i = 0; i < WordPack::kLanes / kWidth; ++i) native::store(address + i * kWidth, pack.part[i]);
  }
};

}  // namespace scdma::SX_TARGET
