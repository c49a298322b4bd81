#include "kernels/graph.h"

namespace scdma::SX_TARGET {

bool graph_is_intact(const Graph& graph) {
  uint32_t checksum = 0;
  for (int64_t i = kChecksum + 1; i < graph.word_count; ++i) checksum += checksum_term(graph.words[i], i);
  return is_intact(graph, checksum);
}

}  // namespace scdma::SX_TARGET
