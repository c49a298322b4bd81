// The copy of a packed graph that an ArcListTeam reads. It has the layout of kernels/graph_layout.h, but a node's
// arcs are contiguous, and a neighbour is a CellOffset.
#pragma once

#include "cpu/native.h"
#include "kernels/graph.h"

namespace scdma::SX_TARGET {

// Where a node's cell lies in its array, in units of 8 bytes, the largest that an x86 address can scale by.
struct CellOffset {
  static constexpr int kUnit = 8;
  uint64_t units;
};

// Code for signed nodes is built only where it was found to pay for its size.
#if defined(__AVX2__)
template <class Real>
constexpr bool kUsesSigns = std::is_same_v<Real, float>;
#else
template <class Real>
constexpr bool kUsesSigns = false;
#endif

// The magnitude that all weights have, or else 0.
inline float common_magnitude(const float* weights, int64_t edges) {
  if (edges == 0) return 0;
  const float magnitude = __builtin_fabsf(weights[0]);
  int differs = 0;
  for (int64_t i = 0; i < edges; ++i) differs |= __builtin_fabsf(weights[i]) != magnitude;
  return differs ? 0 : magnitude;
}

// With `signs`, the weights by edge, runs are split by their nodes' counts of negative weights, and a node's arcs
// of its commoner sign come first. Users stay within their layers if `layered`.
template <class Executor>
class ArcListMaker {
 public:
  ArcListMaker(Executor& executor, const Graph& graph, int cell_bytes, const float* signs, bool layered)
      : executor_(executor),
        graph_(graph),
        cell_units_(cell_bytes / CellOffset::kUnit),
        signs_(signs),
        layered_(layered) {}

  SX_DEVICE_CALL Graph make() const {
    const Sorted chips = sort(chips_of(graph_), false), users = sort(users_of(graph_), layered_);
    Graph copy = graph_;
    copy.word_count =
        kHeaderWords + graph_.chips + graph_.users + 4 * (graph_.edges + chips.run_count + users.run_count);
    int32_t* const words = allocate<int32_t>(copy.word_count);
    __builtin_memcpy(words, graph_.words, kHeaderWords * sizeof(int32_t));
    words[kChipRuns] = chips.run_count;
    words[kUserRuns] = users.run_count;
    copy.words = words;
    fill(chips_of(copy), chips, users);
    fill(users_of(copy), users, chips);
    return copy;
  }

 private:
  struct Sorted {
    Side side;
    int32_t *place, *first_arc, *negatives;  // for each node, in the given order
    Run* runs;
    int32_t run_count;
  };

  template <class T>
  T* allocate(int64_t count) const {
    return executor_.template allocate<T>(count);
  }

  Sorted sort(const Side& side, bool keep_layers) const {
    int32_t* const numbers = allocate<int32_t>(3 * side.nodes);
    Sorted sorted{side,
                  numbers,
                  numbers + side.nodes,
                  numbers + 2 * side.nodes,
                  allocate<Run>(signs_ ? side.nodes : side.run_count),
                  0};
    int32_t* const counts = allocate<int32_t>(largest_degree(side) + 1);
    count_negatives(side, sorted.negatives);
    for (int32_t r = 0; r < side.run_count; ++r) {
      // Runs of one degree are joined where layers do not matter, since the end of a loop is mispredicted.
      Run stretch = side.runs[r];
      while (!keep_layers && r + 1 < side.run_count && side.runs[r + 1].degree == stretch.degree)
        stretch.nodes += side.runs[++r].nodes;
      split(stretch, counts, sorted);
    }
    return sorted;
  }

  void count_negatives(const Side& side, int32_t* negatives) const {
    __builtin_memset(negatives, 0, side.nodes * sizeof(int32_t));
    for (int32_t r = 0; signs_ && r < side.run_count; ++r) {
      const Run run = side.runs[r];
      for (int32_t i = 0; i < run.nodes; ++i) {
        const Node<int> node = node_in(side, run, int{run.degree}, i);
        int count = 0;
        for (int slot = 0; slot < run.degree; ++slot) count += signs_[node.edge(slot)] < 0;
        negatives[node.self()] = count;
      }
    }
  }

  // A counting sort, which makes a run for each count of negative weights.
  static void split(const Run stretch, int32_t* counts, Sorted& sorted) {
    const int32_t first = stretch.first_node, end = first + stretch.nodes;
    const auto first_arc = [&](int32_t place) {
      return stretch.first_arc + (place - first) * stretch.degree;
    };
    __builtin_memset(counts, 0, (stretch.degree + 1) * sizeof(int32_t));
    for (int32_t node = first; node < end; ++node) ++counts[sorted.negatives[node]];
    for (int32_t negatives = 0, start = first; negatives <= stretch.degree; ++negatives) {
      const int32_t nodes = counts[negatives];
      if (nodes > 0) sorted.runs[sorted.run_count++] = {start, nodes, stretch.degree, first_arc(start)};
      counts[negatives] = start;
      start += nodes;
    }
    for (int32_t node = first; node < end; ++node) {
      sorted.place[node] = counts[sorted.negatives[node]]++;
      sorted.first_arc[node] = first_arc(sorted.place[node]);
    }
  }

  void fill(const Side& copy, const Sorted& own, const Sorted& other) const {
    const auto writable = [](const int32_t* words) { return const_cast<int32_t*>(words); };
    int32_t *const position = writable(copy.position), *const neighbour = writable(copy.neighbour),
                   *const edge = writable(copy.edge);
    const Side side = own.side;
    const float* const signs = signs_;
    const uint32_t cell_units = cell_units_;
    const int32_t* const other_place = other.place;
    __builtin_memcpy(const_cast<Run*>(copy.runs), own.runs, own.run_count * sizeof(Run));
    for (int64_t i = 0; i < side.nodes; ++i) position[i] = own.place[side.position[i]];
    for (int32_t r = 0; r < side.run_count; ++r) {
      const Run run = side.runs[r];
      for (int32_t i = 0; i < run.nodes; ++i) {
        const Node<int> node = node_in(side, run, int{run.degree}, i);
        const int32_t first = own.first_arc[node.self()], negatives = own.negatives[node.self()],
                      positives = run.degree - negatives;
        int64_t next_positive = first + (negatives > positives ? negatives : 0),
                next_negative = first + (negatives > positives ? 0 : positives);
        for (int slot = 0; slot < run.degree; ++slot) {
          const int64_t own_edge = node.edge(slot), is_negative = signs && signs[own_edge] < 0;
          const int64_t arc =
              next_positive +
              (-is_negative & (next_negative - next_positive));  // a branch would be mispredicted
          next_negative += is_negative;
          next_positive += 1 - is_negative;
          neighbour[arc] = static_cast<int32_t>(other_place[node.neighbour(slot)] * cell_units);
          edge[arc] = static_cast<int32_t>(own_edge);
        }
      }
    }
  }

  Executor& executor_;
  const Graph& graph_;
  const uint32_t cell_units_;
  const float* const signs_;
  const bool layered_;
};

}  // namespace scdma::SX_TARGET
