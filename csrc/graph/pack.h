// Builds the packed graph of kernels/graph_layout.h from a list of edges.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

namespace scdma {

// One side's end of every edge.
struct EdgeEnds {
  std::span<const int64_t> node;
  int64_t nodes;
};

// A layer for each node of `side`, such that no two nodes of a layer share a neighbour. Time is linear in the
// edges.
std::vector<int32_t> assign_layers(EdgeEnds side, EdgeEnds other);

// The layers must be as assign_layers promises.
std::vector<int32_t> pack_graph(EdgeEnds chips, EdgeEnds users, std::span<const int32_t> chip_layers,
                                std::span<const int32_t> user_layers);

}  // namespace scdma
