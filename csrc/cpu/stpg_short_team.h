// The team for STPG in 16-bit integers. It is limited by instruction count, not by the cache, so it reads a
// copy of the graph in which an arc costs two plain loads and a node's arcs are contiguous.
#pragma once

#include "cpu/fixed_point.h"
#include "cpu/frame_team.h"

namespace scdma::SX_TARGET {

template <class Cell>
struct ShortArc {
  uint32_t offset;   // of the neighbour's cell, in bytes
  uint32_t weights;  // the weight twice, since 32 bits are broadcast by the load itself
};

struct ByteOffset {
  uint32_t bytes;
};

template <class Cell>
SX_INLINE Cell get(const Cell* cells, ByteOffset at) {
  return *reinterpret_cast<const Cell*>(reinterpret_cast<const char*>(cells) + at.bytes);
}

template <class Cell>
SX_INLINE void put(Cell* cells, ByteOffset at, const Cell& value) {
  *reinterpret_cast<Cell*>(reinterpret_cast<char*>(cells) + at.bytes) = value;
}

// The arc itself holds its weight.
template <class Cell>
SX_INLINE Cell get(const int16_t*, const ShortArc<Cell>* arc) {
  const native::Shorts weight = native::Shorts(arc->weights - native::Vector<uint32_t>{});
  return each_register([=](auto) SX_LAMBDA { return weight; }, Cell(0));
}

template <class Cell>
struct ShortNode {
  int degree;
  int64_t index;
  const ShortArc<Cell>* arcs;

  SX_INLINE int64_t self() const { return index; }
  SX_INLINE const ShortArc<Cell>* arc(int slot) const { return arcs + slot; }
  SX_INLINE ByteOffset neighbour(int slot) const { return {arcs[slot].offset}; }
};

template <int registers>
struct ShortTeam : SoloTeam<Shorts<registers>> {
  using Real = int16_t;
  using Value = Shorts<registers>;
  using Arc = ShortArc<Value>;
  static constexpr int kLanes = Value::kLanes;
  static constexpr int64_t kMostNodes =
      UINT32_MAX / 128;  // of the widest cells, so that all teams take the same graphs

  // The side as this team walks it, given its weights in the order of its arcs.
  template <class Executor>
  static Side arrange(Executor& executor, Side side, const int16_t* weights, int64_t edges) {
    Arc* const arcs = executor.template allocate<Arc>(edges);
    for (int32_t r = 0; r < side.run_count; ++r) {
      const Run run = side.runs[r];
      Arc* next = arcs + run.first_arc;
      for (int32_t i = 0; i < run.nodes; ++i) {
        const Node<int> node = node_in(side, run, int{run.degree}, i);
        for (int slot = 0; slot < run.degree; ++slot) {
          *next++ = {static_cast<uint32_t>(node.neighbour(slot) * sizeof(Value)),
                     static_cast<uint16_t>(weights[node.arc(slot)]) * 0x10001u};
        }
      }
    }
    side.neighbour = reinterpret_cast<const int32_t*>(arcs);
    return side;
  }

  template <class AnyWalk, class F>
  SX_DEVICE_CALL static void for_nodes(const Side& side, AnyWalk, const F& given_f) {
    const F f = given_f;
    for (int32_t r = 0; r < side.run_count; ++r) {
      const Run run = side.runs[r];
      ShortNode<Value> node = first_of(side, run);
      for (int32_t i = 0; i < run.nodes; ++i, node = after(node)) f(node);
    }
  }

  // Gathers one node ahead of the arithmetic, to hide the latency of the loads. That is safe because the
  // nodes of a run are independent.
  template <class AnyWalk, class First, class Second>
  SX_DEVICE_CALL static void for_nodes(const Side& side, AnyWalk, const First& given_first,
                                       const Second& given_second) {
    const First first = given_first;
    const Second second = given_second;
    for (int32_t r = 0; r < side.run_count; ++r) {
      const Run run = side.runs[r];
      ShortNode<Value> node = first_of(side, run);
      Value next = first(node);
      for (int32_t left = run.nodes; left > 0; --left, node = after(node)) {
        const Value ready = next;
        if (left > 1) next = first(after(node));
        second(node, ready);
      }
    }
  }

 private:
  SX_INLINE static ShortNode<Value> first_of(const Side& side, const Run& run) {
    return {run.degree, run.first_node, reinterpret_cast<const Arc*>(side.neighbour) + run.first_arc};
  }

  SX_INLINE static ShortNode<Value> after(const ShortNode<Value>& node) {
    return {node.degree, node.index + 1, node.arcs + node.degree};
  }
};

}  // namespace scdma::SX_TARGET
