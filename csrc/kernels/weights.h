// The signature's values in the order in which a tile reads them.
#pragma once

#include "jobs/common.h"
#include "kernels/graph.h"

namespace scdma::SX_TARGET {

template <class Real, class T>
struct ArrangeByArc {
  Graph graph;
  bool users;
  const T* by_edge;
  Real* by_arc;

  SX_DEVICE void operator()(int64_t, int64_t arc) const {
    by_arc[arc] = static_cast<Real>(by_edge[side_of(graph, users).edge[arc]]);
  }
};

// Values that all frames share are copied once into a side's arc order, so that hot loops stream them.
template <class Real, class Executor, class T>
const Real* arrange_by_arc(Executor& executor, const Graph& graph, bool users, const EdgeValues<T>& values) {
  if (values.per_frame) return nullptr;
  Real* by_arc = executor.template allocate<Real>(graph.edges);
  executor.map(1, graph.edges, ArrangeByArc<Real, T>{graph, users, values.data, by_arc});
  return by_arc;
}

}  // namespace scdma::SX_TARGET
