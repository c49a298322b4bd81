// The copy of a packed graph that an ArcListTeam reads. It has the layout of kernels/graph_layout.h, but a node's
// arcs are contiguous, and a neighbour is a CellOffset.
#pragma once

#include "jobs/common.h"
#include "kernels/target.h"

namespace scdma::SX_TARGET {

// Where a node's cell lies in its array, in units of 8 bytes, the largest that an x86 address can scale by.
struct CellOffset {
  static constexpr int kUnit = 8;
  uint64_t units;
};

struct ArcListOptions {
  int cell_bytes;
  // The weights by edge, or null. With them, runs are split by their nodes' counts of negative weights, and a
  // node's arcs of its commoner sign come first.
  const float* signs;
  bool layered;    // users stay within their layers
  bool chip_arcs;  // if false, the chips get only their positions
};

Graph make_arc_lists(const Host& host, const Graph& graph, ArcListOptions options);

}  // namespace scdma::SX_TARGET
