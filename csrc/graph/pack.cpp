#include "graph/pack.h"

#include <algorithm>
#include <bit>
#include <limits>
#include <numeric>
#include <stdexcept>
#include <string>

#include "kernels/graph_layout.h"

namespace scdma {
namespace {

void validate(EdgeEnds side, EdgeEnds other) {
  constexpr int64_t kLimit = std::numeric_limits<int32_t>::max();
  if (side.node.size() != other.node.size())
    throw std::invalid_argument("every edge needs a chip and a user");
  if (side.nodes < 1 || side.nodes >= kLimit || std::ssize(side.node) >= kLimit) {
    throw std::invalid_argument(
        "a graph needs a user and a chip, and fewer than 2^31 - 1 users, chips and edges");
  }
  for (const int64_t node : side.node) {
    if (node < 0 || node >= side.nodes) {
      throw std::invalid_argument("index " + std::to_string(node) + " is outside 0 to " +
                                  std::to_string(side.nodes - 1));
    }
  }
}

// Each node's edges, in the order they were given.
class Adjacency {
 public:
  explicit Adjacency(EdgeEnds side) : start_(side.nodes + 1), edges_(side.node.size()) {
    for (const int64_t node : side.node) ++start_[node + 1];
    std::partial_sum(start_.begin(), start_.end(), start_.begin());
    std::vector<int32_t> next = start_;
    for (int32_t edge = 0; edge < std::ssize(side.node); ++edge) edges_[next[side.node[edge]]++] = edge;
  }

  int32_t degree(int64_t node) const { return start_[node + 1] - start_[node]; }
  std::span<const int32_t> edges(int64_t node) const {
    return std::span(edges_).subspan(start_[node], degree(node));
  }

 private:
  std::vector<int32_t> start_, edges_;
};

struct PackedSide {
  std::vector<int32_t> position, edge;
  std::vector<Run> runs;

  PackedSide(EdgeEnds side, std::span<const int32_t> layers) : position(side.nodes), edge(side.node.size()) {
    if (std::ssize(layers) != side.nodes) throw std::invalid_argument("every node needs a layer");
    const Adjacency adjacency(side);
    const auto key = [&](int32_t node) { return std::pair(layers[node], adjacency.degree(node)); };
    std::vector<int32_t> order(side.nodes);
    std::iota(order.begin(), order.end(), 0);
    std::stable_sort(order.begin(), order.end(), [&](int32_t a, int32_t b) { return key(a) < key(b); });
    int32_t arcs = 0;
    for (int32_t i = 0; i < side.nodes; ++i) {
      position[order[i]] = i;
      if (i == 0 || key(order[i]) != key(order[i - 1]))
        runs.push_back({i, 0, adjacency.degree(order[i]), arcs});
      ++runs.back().nodes;
      arcs += runs.back().degree;
    }
    for (const Run& run : runs) {
      for (int32_t i = 0; i < run.nodes; ++i) {
        const auto edges = adjacency.edges(order[run.first_node + i]);
        for (int32_t slot = 0; slot < run.degree; ++slot)
          edge[run.first_arc + slot * run.nodes + i] = edges[slot];
      }
    }
  }

  void append_arrays(std::vector<int32_t>& words, EdgeEnds other, const PackedSide& packed_other) const {
    words.insert(words.end(), position.begin(), position.end());
    for (const int32_t e : edge) words.push_back(packed_other.position[other.node[e]]);
    words.insert(words.end(), edge.begin(), edge.end());
  }

  void append_runs(std::vector<int32_t>& words) const {
    for (const Run& run : runs)
      words.insert(words.end(), {run.first_node, run.nodes, run.degree, run.first_arc});
  }
};

}  // namespace

// Greedy colouring: each node takes the first layer that no node with a common neighbour has taken. A bit
// mask tracks the first 64 layers; past those, a node takes the layer after the highest such one.
std::vector<int32_t> assign_layers(EdgeEnds side, EdgeEnds other) {
  validate(side, other);
  validate(other, side);
  const Adjacency adjacency(side);
  std::vector<uint64_t> seen(other.nodes);
  std::vector<int32_t> next_free(other.nodes, 64), layers(side.nodes);
  for (int64_t node = 0; node < side.nodes; ++node) {
    uint64_t taken = 0;
    int32_t overflow = 64;
    for (const int32_t edge : adjacency.edges(node)) {
      taken |= seen[other.node[edge]];
      overflow = std::max(overflow, next_free[other.node[edge]]);
    }
    const int32_t layer = layers[node] = ~taken ? std::countr_one(taken) : overflow;
    for (const int32_t edge : adjacency.edges(node)) {
      if (layer < 64) {
        seen[other.node[edge]] |= uint64_t{1} << layer;
      } else {
        next_free[other.node[edge]] = layer + 1;
      }
    }
  }
  return layers;
}

std::vector<int32_t> pack_graph(EdgeEnds chips, EdgeEnds users, std::span<const int32_t> chip_layers,
                                std::span<const int32_t> user_layers) {
  validate(chips, users);
  validate(users, chips);
  const PackedSide chip_side(chips, chip_layers), user_side(users, user_layers);
  std::vector<int32_t> words(kHeaderWords);
  words.reserve(kHeaderWords + chips.nodes + users.nodes +
                4 * (chips.node.size() + chip_side.runs.size() + user_side.runs.size()));
  words[kUsers] = static_cast<int32_t>(users.nodes);
  words[kChips] = static_cast<int32_t>(chips.nodes);
  words[kEdges] = static_cast<int32_t>(chips.node.size());
  words[kChipRuns] = static_cast<int32_t>(chip_side.runs.size());
  words[kUserRuns] = static_cast<int32_t>(user_side.runs.size());
  for (const Run& run : chip_side.runs) words[kMaxChipDegree] = std::max(words[kMaxChipDegree], run.degree);
  chip_side.append_arrays(words, users, user_side);
  user_side.append_arrays(words, chips, chip_side);
  chip_side.append_runs(words);
  user_side.append_runs(words);
  uint32_t checksum = 0;
  for (int64_t i = kChecksum + 1; i < std::ssize(words); ++i) checksum += checksum_term(words[i], i);
  words[kChecksum] = static_cast<int32_t>(checksum);
  return words;
}

}  // namespace scdma
