// The team for latency: one float32 frame, with a node in each lane. It runs STPG's forward pass. Each node
// sees the same operations in the same order as in a FrameTeam, so the results are equal bit for bit.
#pragma once

#include "cpu/frame_team.h"

namespace scdma::SX_TARGET {

using NodePack = Pack<float, 1>;

// Indices of up to a register of nodes or arcs: consecutive ones, or those in a list. `whole` means a full
// register.
template <bool whole>
struct Consecutive {
  int64_t first;
  int count;

  SX_INLINE int64_t operator[](int lane) const { return first + lane; }
};

template <bool whole>
struct Listed {
  const int32_t* list;
  int count;

  SX_INLINE int64_t operator[](int lane) const { return list[lane]; }
};

template <class Indices>
SX_INLINE NodePack get_lanes(const float* array, const Indices& indices) {
  NodePack pack(0);
  for (int lane = 0; lane < indices.count; ++lane) pack.set_lane(lane, array[indices[lane]]);
  return pack;
}

template <class Indices>
SX_INLINE void put_lanes(float* array, const Indices& indices, const NodePack& pack) {
  for (int lane = 0; lane < indices.count; ++lane) array[indices[lane]] = pack.lane(lane);
}

#if defined(__AVX512F__)
SX_INLINE __mmask16 first_lanes(int count) { return static_cast<__mmask16>((1u << count) - 1); }
#elif defined(__AVX2__)
SX_INLINE __m256i first_lanes(int count) {
  return __m256i(native::Vector<int32_t>{0, 1, 2, 3, 4, 5, 6, 7} < count);
}
#endif

template <bool whole>
SX_INLINE NodePack get(const float* array, Consecutive<whole> at) {
  NodePack pack;
  if constexpr (whole) {
    pack.part[0] = native::load(array + at.first);
  } else {
#if defined(__AVX512F__)
    pack.part[0] = _mm512_maskz_loadu_ps(first_lanes(at.count), array + at.first);
#elif defined(__AVX2__)
    pack.part[0] = _mm256_maskload_ps(array + at.first, first_lanes(at.count));
#else
    pack = get_lanes(array, at);
#endif
  }
  return pack;
}

template <bool whole>
SX_INLINE void put(float* array, Consecutive<whole> at, const NodePack& pack) {
  if constexpr (whole) {
    native::store(array + at.first, pack.part[0]);
  } else {
#if defined(__AVX512F__)
    _mm512_mask_storeu_ps(array + at.first, first_lanes(at.count), pack.part[0]);
#else
    put_lanes(array, at, pack);
#endif
  }
}

template <bool whole>
SX_INLINE NodePack get(const float* array, Listed<whole> at) {
  NodePack pack;
#if defined(__AVX512F__)
  const __mmask16 used = first_lanes(at.count);
  pack.part[0] =
      _mm512_mask_i32gather_ps(_mm512_setzero_ps(), used, _mm512_maskz_loadu_epi32(used, at.list), array, 4);
#elif defined(__AVX2__)
  const __m256i used = first_lanes(at.count);
  const __m256i list = whole ? __m256i(native::load(at.list)) : _mm256_maskload_epi32(at.list, used);
  pack.part[0] = _mm256_mask_i32gather_ps(_mm256_setzero_ps(), array, list, _mm256_castsi256_ps(used), 4);
#else
  pack = get_lanes(array, at);
#endif
  return pack;
}

template <bool whole>
SX_INLINE void put(float* array, Listed<whole> at, const NodePack& pack) {
#if defined(__AVX512F__)
  const __mmask16 used = first_lanes(at.count);
  _mm512_mask_i32scatter_ps(array, used, _mm512_maskz_loadu_epi32(used, at.list), pack.part[0], 4);
#else
  put_lanes(array, at, pack);
#endif
}

template <bool whole>
struct NodeGroup {
  Node<int> first;
  int degree, count;

  SX_INLINE Consecutive<whole> self() const { return {first.self(), count}; }
  SX_INLINE Consecutive<whole> arc(int slot) const { return {first.arc(slot), count}; }
  SX_INLINE Listed<whole> neighbour(int slot) const { return {first.neighbours + first.arc(slot), count}; }
};

struct NodeTeam : SoloTeam<float> {
  using Real = float;
  using Value = NodePack;
  static constexpr int kLanes = 1;

  template <class F>
  SX_INLINE void read_frames(const float* matrix, int64_t count, const F& f) const {
    for_range(count, [&](int64_t i) SX_LAMBDA { f(i, matrix[first_frame * count + i]); });
  }

  template <class F>
  SX_INLINE void write_frames(float* matrix, int64_t count, const F& f) const {
    for_range(count, [&](int64_t i) SX_LAMBDA { matrix[first_frame * count + i] = f(i); });
  }

  template <Order order, bool unrolled, class F>
  SX_DEVICE_CALL static void for_nodes(const Side side, Walk<order, unrolled>, const F f) {
    constexpr int kWidth = Value::kLanes;
    for_runs<order>(side, [&](const Run run) SX_LAMBDA {
      int i = 0;
      for (; i <= run.nodes - kWidth; i += kWidth)
        f(NodeGroup<true>{node_in(side, run, run.degree, i), run.degree, kWidth});
      if (i < run.nodes) f(NodeGroup<false>{node_in(side, run, run.degree, i), run.degree, run.nodes - i});
    });
  }

  template <class AnyWalk, class First, class Second>
  SX_INLINE static void for_nodes(const Side& side, AnyWalk walk, const First& first, const Second& second) {
    for_nodes(side, walk, [=](const auto& nodes) SX_LAMBDA { second(nodes, first(nodes)); });
  }
};

}  // namespace scdma::SX_TARGET
