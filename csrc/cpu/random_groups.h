// Random bits and normal samples, many Philox blocks at a time. It is vectorised by hand because compilers would use 64-bit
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

// The words of consecutive blocks. A group may span several frames, so that small frames fill the lanes too.
struct PhiloxGroup {
  static constexpr int kBlocks = 8 * WordPack::kLanes;

  // A block's words a and b, then c and d, as the pairs that each make two normal samples.
  alignas(64) uint32_t first_of_pair[2 * kBlocks], second_of_pair[2 * kBlocks];
  int64_t first, count;  // of the blocks, in all frames' order

  static int64_t groups(const RandomRows& rows, int64_t frame_blocks) {
    return divide_up(rows.frames * frame_blocks, kBlocks);
  }

  SX_DEVICE_CALL PhiloxGroup(const RandomRows rows, int64_t frame_blocks, int64_t group)
      : first(group * kBlocks), count(smaller(rows.frames * frame_blocks - first, kBlocks)) {
    const int64_t padded = divide_up(count, WordPack::kLanes) * WordPack::kLanes;
    uint64_t blocks[kBlocks], frames[kBlocks];
    for (int64_t i = 0, frame = first / frame_blocks, block = first % frame_blocks; i < padded;
         ++frame, block = 0) {
      for (const int64_t end = smaller(i + frame_blocks - block, padded); i < end; ++i, ++block) {
        blocks[i] = block;
        frames[i] = rows.first_frame + frame;
      }
    }
    for (int64_t i = 0; i < padded; i += WordPack::kLanes) {
      const auto random = philox(rows.key, load(blocks + i), load(frames + i));
      store_low_halves(first_of_pair + 2 * i, random.a, random.c);
      store_low_halves(second_of_pair + 2 * i, random.b, random.d);
    }
  }

 private:
  static constexpr int kWidth = native::kWidth<uint64_t>;

  SX_INLINE static WordPack load(const uint64_t* address) {
    WordPack pack;
    for (int i = 0; i < WordPack::kLanes / kWidth; ++i) pack.part[i] = native::load(address + i * kWidth);
    return pack;
  }

  // Interleaved, on a little-endian processor.
  SX_INLINE static void store_low_halves(uint32_t* address, const WordPack& even, const WordPack& odd) {
    for (int i = 0; i < WordPack::kLanes / kWidth; ++i)
      native::store(address + 2 * i * kWidth,
                    native::Vector<uint32_t>((even.part[i] & 0xFFFFFFFF) | odd.part[i] << 32));
  }
};

struct DrawNormalGroup {
  RandomNormal job;

  int64_t groups() const { return PhiloxGroup::groups(job.rows, job.rows.count / 4); }

  // In two loops, since the processor overlaps short chains of operations better than one long chain.
  SX_DEVICE_CALL void operator()(int64_t group, int64_t) const {
    const PhiloxGroup words(job.rows, job.rows.count / 4, group);
    const int64_t pairs = 2 * words.count;
    float* const out = job.out + 4 * words.first;
    alignas(64) float squares[2 * PhiloxGroup::kBlocks];
    for (int64_t i = 0; i < pairs; ++i)
      squares[i] = squared_radius(words.first_of_pair[i], words.second_of_pair[i]);
    for (int64_t i = 0; i < pairs; ++i)
      normal_pair(square_root(squares[i]), words.second_of_pair[i], out + 2 * i);
  }
};

struct DrawBitsGroup {
  RandomBits job;

  int64_t frame_blocks() const { return divide_up(job.rows.count, 128); }
  int64_t groups() const { return PhiloxGroup::groups(job.rows, frame_blocks()); }

  SX_DEVICE_CALL void operator()(int64_t group, int64_t) const {
    const int64_t blocks = frame_blocks();
    const PhiloxGroup words(job.rows, blocks, group);
    const DrawBits bits{job};
    for (int64_t i = 0, frame = words.first / blocks, block = words.first % blocks; i < words.count; ++i) {
      const uint32_t *const first = words.first_of_pair + 2 * i, *const second = words.second_of_pair + 2 * i;
      bits.unpack_block(frame, block, {first[0], second[0], first[1], second[1]});
      if (++block == blocks) block = 0, ++frame;
    }
  }
};

}  // namespace scdma::SX_TARGET
