#include "cpu/arc_lists.h"

#include "kernels/graph.h"

namespace scdma::SX_TARGET {
namespace {

class ArcListMaker {
 public:
  ArcListMaker(const Host& host, const Graph& graph, ArcListOptions options)
      : host_(host), graph_(graph), options_(options) {}

  Graph make() const {
    const Sorted chips = sort(chips_of(graph_), options_.chip_arcs ? options_.signs : nullptr, false);
    const Sorted users = sort(users_of(graph_), options_.signs, options_.layered);
    Graph copy = graph_;
    copy.word_count =
        kHeaderWords + graph_.chips + graph_.users + 4 * (graph_.edges + chips.run_count + users.run_count);
    int32_t* const words = allocate<int32_t>(copy.word_count);
    __builtin_memcpy(words, graph_.words, kHeaderWords * sizeof(int32_t));
    words[kChipRuns] = chips.run_count;
    words[kUserRuns] = users.run_count;
    copy.words = words;
    fill_nodes(chips_of(copy), chips);
    fill_nodes(users_of(copy), users);
    if (options_.chip_arcs) fill_arcs(chips_of(copy), chips, users.place);
    fill_arcs(users_of(copy), users, chips.place);
    return copy;
  }

 private:
  // The arrays of nodes are in the given graph's order.
  struct Sorted {
    Side side;
    const float* signs;
    int32_t *negatives, *place;
    int32_t* next_arc;  // [nodes, 2]: where the node's next positive and next negative arc go
    Run* runs;
    int32_t run_count;
  };

  template <class T>
  T* allocate(int64_t count) const {
    return static_cast<T*>(host_.allocate(host_.context, count * static_cast<int64_t>(sizeof(T))));
  }

  // Calls f(node, arc), slot by slot, which keeps the inner loop long.
  template <class F>
  SX_INLINE static void for_arcs(const Side& side, const F& f) {
    for (int32_t r = 0; r < side.run_count; ++r) {
      const Run run = side.runs[r];
      for (int64_t slot = 0, arc = run.first_arc; slot < run.degree; ++slot) {
        for (int64_t node = run.first_node; node < run.first_node + run.nodes; ++node) f(node, arc++);
      }
    }
  }

  Sorted sort(const Side side, const float* signs, bool keep_layers) const {
    int32_t* const numbers = allocate<int32_t>(4 * side.nodes + largest_degree(side) + 1);
    Sorted sorted{side,
                  signs,
                  numbers,
                  numbers + side.nodes,
                  numbers + 2 * side.nodes,
                  allocate<Run>(signs ? side.nodes : side.run_count),
                  0};
    __builtin_memset(numbers, 0, side.nodes * sizeof(int32_t));
    if (signs)
      for_arcs(side,
               [=](int64_t node, int64_t arc) SX_LAMBDA { numbers[node] += signs[side.edge[arc]] < 0; });
    for (int32_t r = 0; r < side.run_count; ++r) {
      // Runs of one degree are joined where layers do not matter, since the end of a loop is mispredicted.
      Run stretch = side.runs[r];
      while (!keep_layers && r + 1 < side.run_count && side.runs[r + 1].degree == stretch.degree)
        stretch.nodes += side.runs[++r].nodes;
      split(stretch, numbers + 4 * side.nodes, sorted);
    }
    return sorted;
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
    for (int64_t node = first; node < end; ++node) sorted.place[node] = counts[sorted.negatives[node]]++;
    for (int64_t node = first; node < end; ++node) {
      const int32_t negatives = sorted.negatives[node], positives = stretch.degree - negatives,
                    arc = first_arc(sorted.place[node]);
      sorted.next_arc[2 * node] = arc + (negatives > positives ? negatives : 0);
      sorted.next_arc[2 * node + 1] = arc + (negatives > positives ? 0 : positives);
    }
  }

  static void fill_nodes(const Side& copy, const Sorted& own) {
    int32_t* const position = const_cast<int32_t*>(copy.position);
    __builtin_memcpy(const_cast<Run*>(copy.runs), own.runs, own.run_count * sizeof(Run));
    for (int64_t i = 0; i < copy.nodes; ++i) position[i] = own.place[own.side.position[i]];
  }

  void fill_arcs(const Side& copy, const Sorted own, const int32_t* neighbours_place) const {
    int32_t *const neighbours = const_cast<int32_t*>(copy.neighbour), *const edges =
                                                                          const_cast<int32_t*>(copy.edge);
    const uint32_t cell_units = options_.cell_bytes / CellOffset::kUnit;
    for_arcs(own.side, [=](int64_t node, int64_t arc) SX_LAMBDA {
      const int32_t edge = own.side.edge[arc], neighbour = neighbours_place[own.side.neighbour[arc]];
      const int64_t to = own.next_arc[2 * node + (own.signs && own.signs[edge] < 0)]++;
      neighbours[to] = static_cast<int32_t>(neighbour * cell_units);
      edges[to] = edge;
    });
  }

  const Host& host_;
  const Graph& graph_;
  const ArcListOptions options_;
};

}  // namespace

Graph make_arc_lists(const Host& host, const Graph& graph, ArcListOptions options) {
  return ArcListMaker(host, graph, options).make();
}

}  // namespace scdma::SX_TARGET
