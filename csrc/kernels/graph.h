// Reading the packed graph.
#pragma once

#include "kernels/graph_layout.h"
#include "kernels/target.h"

namespace scdma::SX_TARGET {

struct Side {
  int64_t nodes;
  const int32_t* position;   // the caller's index of a node -> its packed index
  const int32_t* neighbour;  // arc -> the packed index of the node at its other end
  const int32_t* edge;       // arc -> the caller's index of the edge
  const Run* runs;
  int32_t run_count;
};

// Reads the header, so it must run on the device that holds the graph.
SX_DEVICE Side side_of(const Graph& graph, bool users) {
  const int32_t* words = graph.words;
  const int64_t nodes = users ? graph.users : graph.chips;
  const int32_t* position = words + kHeaderWords + (users ? graph.chips + 2 * graph.edges : 0);
  const auto* runs =
      reinterpret_cast<const Run*>(words + kHeaderWords + graph.chips + graph.users + 4 * graph.edges);
  return {nodes,
          position,
          position + nodes,
          position + nodes + graph.edges,
          users ? runs + words[kChipRuns] : runs,
          words[users ? kUserRuns : kChipRuns]};
}

SX_DEVICE Side chips_of(const Graph& graph) { return side_of(graph, false); }
SX_DEVICE Side users_of(const Graph& graph) { return side_of(graph, true); }

SX_DEVICE int largest_degree(const Side& side) {
  int largest = 0;
  for (int32_t i = 0; i < side.run_count; ++i)
    largest = largest > side.runs[i].degree ? largest : side.runs[i].degree;
  return largest;
}

// Whether the words are an unaltered packed graph of the stated sizes, given the sum of their checksum terms.
SX_DEVICE bool is_intact(const Graph& graph, uint32_t checksum) {
  const int32_t* words = graph.words;
  const int64_t runs = int64_t{words[kChipRuns]} + words[kUserRuns];
  return static_cast<uint32_t>(words[kChecksum]) == checksum && words[kUsers] == graph.users &&
         words[kChips] == graph.chips && words[kEdges] == graph.edges &&
         words[kMaxChipDegree] <= graph.max_chip_degree &&
         graph.word_count == kHeaderWords + graph.chips + graph.users + 4 * (graph.edges + runs);
}

// One node of a run. Degree is int or Fixed<N>.
template <class Degree>
struct Node {
  Degree degree;
  int64_t index, first_arc, arc_stride;
  const int32_t *neighbours, *edges;

  SX_DEVICE int64_t self() const { return index; }
  SX_DEVICE int64_t arc(int slot) const { return first_arc + slot * arc_stride; }
  SX_DEVICE int64_t neighbour(int slot) const { return static_cast<uint32_t>(neighbours[arc(slot)]); }
  SX_DEVICE int64_t edge(int slot) const { return static_cast<uint32_t>(edges[arc(slot)]); }
  SX_DEVICE Node<int> with_int_degree() const {
    return {degree, index, first_arc, arc_stride, neighbours, edges};
  }
};

template <class Degree>
SX_DEVICE Node<Degree> node_in(const Side& side, const Run& run, Degree degree, int64_t offset) {
  return {degree, run.first_node + offset, run.first_arc + offset, run.nodes, side.neighbour, side.edge};
}

SX_DEVICE Node<int> node_at(const Side& side, int64_t index) {
  int32_t low = 0, high = side.run_count;
  while (high - low > 1) {
    const int32_t middle = low + (high - low) / 2;
    (side.runs[middle].first_node <= index ? low : high) = middle;
  }
  const Run& run = side.runs[low];
  return node_in(side, run, int{run.degree}, index - run.first_node);
}

// Kernels use get and put in place of [], so that they also work for a team whose "node" is a vector of
// nodes.
template <class Cell>
SX_DEVICE Cell get(const Cell* array, int64_t index) {
  return array[index];
}

template <class Cell>
SX_DEVICE void put(Cell* array, int64_t index, const Cell& value) {
  array[index] = value;
}

// A store to an array that is written once, front to back. A target may overload it to bypass its caches.
template <class Cell, class Index, class Value>
SX_DEVICE void put_tape(Cell* array, Index index, const Value& value) {
  put(array, index, value);
}

// Calls f with the degree: as Fixed<N> for the common ones if `unrolled`, else as an int.
template <bool unrolled, class F>
SX_DEVICE void with_degree(int degree, const F& f) {
  if constexpr (unrolled) {
    switch (degree) {
      case 2:
        return f(Fixed<2>{});
      case 3:
        return f(Fixed<3>{});
      case 4:
        return f(Fixed<4>{});
      case 5:
        return f(Fixed<5>{});
      case 6:
        return f(Fixed<6>{});
    }
  }
  f(degree);
}

}  // namespace scdma::SX_TARGET
