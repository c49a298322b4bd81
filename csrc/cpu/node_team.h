// The team for latency: one frame, with a node in each lane. It runs STPG's forward pass. Each node sees the
// same operations in the same order as in an ArcListTeam, so the results are equal bit for bit.
#pragma once

#include "cpu/frame_team.h"
#include "kernels/signs.h"

namespace scdma::SX_TARGET {

// For up to this many frames, running them one by one is faster than a mostly empty tile.
constexpr int64_t kFewFrames = 2;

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

  SX_INLINE int64_t operator[](int lane) const { return static_cast<uint32_t>(list[lane]); }
};

// Unused lanes repeat the first. Setting lanes in a loop would go through memory, and stall.
template <class T, class Indices, int... lane>
SX_INLINE native::Vector<T> gather_some(const T* array, const Indices& indices,
                                        std::integer_sequence<int, lane...>) {
  return native::Vector<T>{array[indices[lane & -(lane < indices.count)]]...};
}

template <class T, class Indices>
SX_INLINE Pack<T, 1> get_lanes(const T* array, const Indices& indices) {
  Pack<T, 1> pack;
  pack.part[0] = gather_some(array, indices, std::make_integer_sequence<int, native::kWidth<T>>{});
  return pack;
}

template <class T, class Indices>
SX_INLINE void put_lanes(T* array, const Indices& indices, const Pack<T, 1>& pack) {
  for (int lane = 0; lane < indices.count; ++lane) array[indices[lane]] = pack.lane(lane);
}

template <class T, bool whole>
SX_INLINE Pack<T, 1> get(const T* array, Consecutive<whole> at) {
  if constexpr (!whole) return get_lanes(array, at);
  Pack<T, 1> pack;
  pack.part[0] = native::load(array + at.first);
  return pack;
}

template <class T, bool whole>
SX_INLINE void put(T* array, Consecutive<whole> at, const Pack<T, 1>& pack) {
  if constexpr (!whole) return put_lanes(array, at, pack);
  native::store(array + at.first, pack.part[0]);
}

// Loads lane by lane. The gather instructions take several times as long on AMD's processors, and on Intel's
// with the microcode fix for the Downfall vulnerability.
template <class T, int... lane>
SX_INLINE native::Vector<T> gather(const T* array, Listed<true> at, std::integer_sequence<int, lane...>) {
  return native::Vector<T>{array[at[lane]]...};
}

#if defined(__AVX2__)
// A broadcast from memory is a plain load, and a blend runs on more ports than a shuffle.
SX_INLINE __m256 gather_eight(const float* array, Listed<true> at, int first_lane) {
  const auto two = [&](int lane) SX_LAMBDA {
    uint64_t indices;  // two in one load, since loads are the limit
    __builtin_memcpy(&indices, at.list + first_lane + lane, sizeof indices);
    return _mm256_blend_ps(_mm256_set1_ps(array[uint32_t(indices)]), _mm256_set1_ps(array[indices >> 32]),
                           0xAA);
  };
  return _mm256_blend_ps(_mm256_blend_ps(two(0), two(2), 0xCC), _mm256_blend_ps(two(4), two(6), 0xCC), 0xF0);
}

template <int... lane>
SX_INLINE native::Vector<float> gather(const float* array, Listed<true> at,
                                       std::integer_sequence<int, lane...>) {
#if defined(__AVX512F__)
  return _mm512_insertf32x8(_mm512_castps256_ps512(gather_eight(array, at, 0)), gather_eight(array, at, 8),
                            1);
#else
  return gather_eight(array, at, 0);
#endif
}
#endif

template <class T, bool whole>
SX_INLINE Pack<T, 1> get(const T* array, Listed<whole> at) {
  Pack<T, 1> pack;
  if constexpr (whole) {
    pack.part[0] = gather(array, at, std::make_integer_sequence<int, native::kWidth<T>>{});
  } else {
    pack = get_lanes(array, at);
  }
  return pack;
}

template <class T, bool whole>
SX_INLINE void put(T* array, Listed<whole> at, const Pack<T, 1>& pack) {
  if constexpr (!whole) return put_lanes(array, at, pack);
  SX_UNROLL
  for (int lane = 0; lane < native::kWidth<T>; ++lane) array[at[lane]] = pack.lane(lane);
}

template <bool whole>
struct NodeGroup {
  Node<int> first;
  int degree, count;

  SX_INLINE Consecutive<whole> self() const { return {first.self(), count}; }
  SX_INLINE Consecutive<whole> arc(int slot) const { return {first.arc(slot), count}; }
  SX_INLINE Listed<whole> neighbour(int slot) const { return {first.neighbours + first.arc(slot), count}; }
};

// See kernels/signs.h. The signs differ between the lanes, so each arc adds to both sums, and zero to one of them.
template <bool whole>
struct SignedNodeGroup : NodeGroup<whole> {
  using Value = Pack<float, 1>;

  const float* weights;
  Value factor;

  SX_INLINE Value signed_sum(const float* items) const {
    Value positives(0), negatives(0);
    for (int slot = 0; slot < this->degree; ++slot) {
      const Value weight = get(weights, this->arc(slot)), item = get(items, this->neighbour(slot));
      positives = if_negative(weight, positives, positives + item);
      negatives = if_negative(weight, negatives + item, negatives);
    }
    return positives - negatives;
  }

  SX_INLINE Value minus_signed(int slot, const Value& x, const Value& y) const {
    return if_negative(get(weights, this->arc(slot)), x + y, x - y);
  }
};

template <class Number>
struct NodeTeam : SoloTeam<Number> {
  using Real = Number;
  using Value = Pack<Number, 1>;
  static constexpr int kLanes = 1;

  template <class F>
  SX_INLINE void read_frames(const Number* matrix, int64_t count, const F& f) const {
    this->for_range(count, [&](int64_t i) SX_LAMBDA { f(i, matrix[this->first_frame * count + i]); });
  }

  template <class F>
  SX_INLINE void write_frames(Number* matrix, int64_t count, const F& f) const {
    this->for_range(count, [&](int64_t i) SX_LAMBDA { matrix[this->first_frame * count + i] = f(i); });
  }

  template <class AnyWalk, class F>
  SX_INLINE static void for_nodes(const Side& side, AnyWalk walk, const F& f) {
    for_nodes(
        side, walk, [](const auto&) SX_LAMBDA { return 0; },
        [=](const auto& nodes, int) SX_LAMBDA { f(nodes); });
  }

  template <Order order, bool unrolled, class First, class Second>
  SX_INLINE static void for_nodes(const Side& side, Walk<order, unrolled>, const First& first,
                                  const Second& second) {
    for_groups<order>(side, [](const auto& group) SX_LAMBDA { return group; }, first, second);
  }

  template <Order order, bool unrolled, class First, class Second>
    requires kUsesSigns<Number>
  SX_INLINE static void for_nodes(const Side& side, SignWalk<order, unrolled, Number> walk,
                                  const First& first, const Second& second) {
    if (walk.magnitude == 0) return for_nodes(side, Walk<order, unrolled>{}, first, second);
    const auto with_signs = [walk]<bool whole>(const NodeGroup<whole>& group) SX_LAMBDA {
      return SignedNodeGroup<whole>{group, walk.weights, Value(walk.magnitude)};
    };
    for_groups<order>(side, with_signs, first, second);
  }

 private:
  // Gathers one register ahead of the arithmetic, to hide the latency of the loads. That is safe because the
  // nodes of a run are independent.
  template <Order order, class AsNode, class First, class Second>
  SX_DEVICE_CALL static void for_groups(const Side side, const AsNode as_node, const First first,
                                        const Second second) {
    constexpr int kWidth = Value::kLanes;
    SoloTeam<Number>::template for_runs<order>(side, [&](const Run run) SX_LAMBDA {
      const auto group = [&](int i) SX_LAMBDA {
        return as_node(NodeGroup<true>{node_in(side, run, run.degree, i), run.degree, kWidth});
      };
      const int rest = run.nodes % kWidth, end = run.nodes - rest;
      decltype(first(group(0))) next{};
      for (int i = -kWidth; i < end; i += kWidth) {
        const auto ready = next;
        if (i + kWidth < end) next = first(group(i + kWidth));
        if (i >= 0) second(group(i), ready);
      }
      const auto last = as_node(NodeGroup<false>{node_in(side, run, run.degree, end), run.degree, rest});
      if (rest > 0) second(last, first(last));
    });
  }
};

}  // namespace scdma::SX_TARGET
