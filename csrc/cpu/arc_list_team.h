// A FrameTeam for sparse products, which are limited by the instructions around each gather. It reads a copy of
// the graph in which a node's arcs are contiguous, and a neighbour is an offset that a load takes as it is.
#pragma once

#include "cpu/arc_lists.h"
#include "cpu/executor.h"
#include "jobs/stpg.h"
#include "kernels/signs.h"

namespace scdma::SX_TARGET {

template <class Cell>
SX_INLINE Cell get(const Cell* cells, CellOffset at) {
  return *reinterpret_cast<const Cell*>(reinterpret_cast<const char*>(cells) + CellOffset::kUnit * at.units);
}

template <class Cell>
SX_INLINE void put(Cell* cells, CellOffset at, const Cell& value) {
  *reinterpret_cast<Cell*>(reinterpret_cast<char*>(cells) + CellOffset::kUnit * at.units) = value;
}

// An arc whose 16-bit weight is stored twice, since a load can broadcast 32 bits by itself, but not 16.
template <class Cell>
struct DoubledArc {
  int64_t index;
};

template <class Cell>
SX_INLINE Cell get(const int16_t* weights, DoubledArc<Cell> arc) {
  uint32_t twice;
  __builtin_memcpy(&twice, weights + 2 * arc.index, sizeof twice);
  const auto weight = typename Cell::Register(twice - native::Vector<uint32_t>{});
  return each_register([=](auto) SX_LAMBDA { return weight; }, Cell(0));
}

template <class Degree, class Arc>
struct ArcListNode {
  Degree degree;
  int64_t index, first_arc;
  const int32_t *neighbours, *edges;

  SX_INLINE int64_t self() const { return index; }
  SX_INLINE Arc arc(int slot) const { return {first_arc + slot}; }
  SX_INLINE int64_t edge(int slot) const { return static_cast<uint32_t>(edges[first_arc + slot]); }
  SX_INLINE CellOffset neighbour(int slot) const {
    return {static_cast<uint32_t>(neighbours[first_arc + slot])};
  }
};

// See kernels/signs.h. The first `leading` arcs have the sign of the factor, and the rest the other.
template <class Degree, class Leading, class Cell>
struct SignedArcListNode : ArcListNode<Degree, int64_t> {
  Leading leading;
  Cell factor;

  SX_INLINE Cell signed_sum(const Cell* items) const {
    const auto sum = [&](int first, int end) SX_LAMBDA {
      Cell total(-0.f);  // unlike +0, adding it changes nothing, so the compiler leaves it out
      for (int slot = first; slot < end; ++slot) total = total + get(items, this->neighbour(slot));
      return total;
    };
    return leading == this->degree ? sum(0, leading) : sum(0, leading) - sum(leading, this->degree);
  }

  SX_INLINE Cell minus_signed(int slot, const Cell& x, const Cell& y) const {
    return slot < leading ? x - y : x + y;
  }
};

// Call each of its loops from an SX_HOT_LOOP function, which takes in all the loop's cases. They are not forced
// inline here, since the compiler would then optimise them again at every level of these templates.
template <class Number, int registers>
struct ArcListTeam : FrameTeam<Number, registers> {
  using Cell = Pack<Number, registers>;
  static_assert(kMostStpgNodes * (sizeof(Cell) / CellOffset::kUnit) <= int64_t{1} << 32,
                "an offset has 32 bits");

  using Partial = decltype(add_halves(Cell{}));

  SX_INLINE static Partial fold(const Cell& value) { return add_halves(value); }

  using FrameTeam<Number, registers>::sum_frames;
  SX_INLINE static Number sum_frames(const Partial& partial) {
    if constexpr (registers == 1) {
      return native::sum_lanes<Number>(partial);
    } else {
      return sum_lanes(partial);
    }
  }

  template <class AnyWalk, class F>
  SX_INLINE static void for_nodes(const Side side, const AnyWalk walk, const F f) {
    for_runs(side, walk, [&](int64_t nodes, const auto& node_at) {
      for (int64_t i = 0; i < nodes; ++i) f(node_at(i));
    });
  }

  // Gathers ahead of the arithmetic, to hide the latency of the loads. That is safe because the nodes of a run
  // are independent.
  template <class AnyWalk, class First, class Second>
  SX_INLINE static void for_nodes(const Side side, const AnyWalk walk, const First first,
                                  const Second second) {
    for_runs(side, walk,
             [&](int64_t nodes, const auto& node_at) { pipeline(nodes, node_at, first, second); });
  }

  // Each run's loop has sums of its own, since the compiler keeps only those in registers.
  template <class AnyWalk, class Sums, class F>
  SX_INLINE friend Sums sum_over_nodes(ArcListTeam&, const Side& given_side, AnyWalk walk, Sums total,
                                       const F& f) {
    const Side side = given_side;
    for_runs(side, walk, [&](int64_t nodes, const auto& node_at) {
      Sums sums = total;
      for (int64_t i = 0; i < nodes; ++i) f(node_at(i), sums);
      total = sums;
    });
    return total;
  }

 private:
  using Arc = std::conditional_t<std::is_integral_v<Number>, DoubledArc<Cell>, int64_t>;
  // In the other cases, a slot has enough work to hide its loop.
  static constexpr bool kWorthUnrolling = sizeof(Number) < 8 && registers <= 2;

  template <class Degree>
  SX_INLINE static ArcListNode<Degree, Arc> node_in(const Side& side, const Run& run, Degree degree,
                                                    int64_t i) {
    return {degree, run.first_node + i, run.first_arc + i * degree, side.neighbour, side.edge};
  }

  template <class NodeAt, class First, class Second>
  SX_INLINE static void pipeline(int64_t nodes, const NodeAt& node_at, const First& first,
                                 const Second& second) {
    constexpr int kAhead = registers == 1 ? 4 : 2;
    decltype(first(node_at(0))) waiting[kAhead]{};
    for (int64_t i = -kAhead; i < nodes; ++i) {
      const auto ready = waiting[0];
      SX_UNROLL
      for (int k = 1; k < kAhead; ++k) waiting[k - 1] = waiting[k];
      if (i + kAhead < nodes) waiting[kAhead - 1] = first(node_at(i + kAhead));
      if (i >= 0) second(node_at(i), ready);
    }
  }

  // 16 bits are limited by the count of instructions, so their loop has no tests for the ends.
  template <class NodeAt, class First, class Second>
    requires std::is_integral_v<Number>
  SX_INLINE static void pipeline(int64_t nodes, const NodeAt& node_at, const First& first,
                                 const Second& second) {
    auto next = first(node_at(0));
    for (int64_t i = 0; i + 1 < nodes; ++i) {
      const auto ready = next;
      next = first(node_at(i + 1));
      second(node_at(i), ready);
    }
    second(node_at(nodes - 1), next);
  }

  // Calls loop(count, node_at) for each run.
  template <Order order, bool unrolled, class Loop>
  SX_INLINE static void for_runs(const Side& side, Walk<order, unrolled>, const Loop& loop) {
    SoloTeam<Cell>::template for_runs<order>(side, [&](const Run run) SX_LAMBDA {
      with_degree<(unrolled && kWorthUnrolling)>(run.degree, [&](auto degree) SX_LAMBDA {
        loop(run.nodes, [&](int64_t i) SX_LAMBDA { return node_in(side, run, degree, i); });
      });
    });
  }

  template <Order order, bool unrolled, class Loop>
    requires kUsesSigns<Number>
  SX_INLINE static void for_runs(const Side& side, const SignWalk<order, unrolled, Number>& walk,
                                 const Loop& loop) {
    if (walk.magnitude == 0) return for_runs(side, Walk<order, unrolled>{}, loop);
    SoloTeam<Cell>::template for_runs<order>(side, [&](const Run run) SX_LAMBDA {
      const Number* const weights = walk.weights + run.first_arc;
      const Cell factor(run.degree > 0 ? weights[0] : walk.magnitude);
      int count = 0;
      for (int slot = 0; slot < run.degree; ++slot) count += weights[slot] == weights[0];
      with_degree<unrolled>(run.degree, [&]<class Degree>(Degree degree) SX_LAMBDA {
        with_leading(degree, count, [&]<class Leading>(Leading leading) SX_LAMBDA {
          loop(run.nodes, [&](int64_t i) SX_LAMBDA {
            return SignedArcListNode<Degree, Leading, Cell>{node_in(side, run, degree, i), leading, factor};
          });
        });
      });
    });
  }

  template <class F>
  SX_INLINE static void with_leading(int, int leading, const F& f) {
    f(leading);
  }

  // The leading arcs are at least half of all.
  template <int degree, int most = degree, class F>
  SX_INLINE static void with_leading(Fixed<degree>, int leading, const F& f) {
    if constexpr (2 * (most - 1) >= degree) {
      if (leading < most) return with_leading<degree, most - 1>(Fixed<degree>{}, leading, f);
    }
    f(Fixed<most>{});
  }
};

}  // namespace scdma::SX_TARGET
