// Reading the result back would make every op wait for the device. So a bad graph trips a device-side assert,
// as a bad index does in torch, and the kernels queued behind the check never run.
#undef NDEBUG  // the check is an assert, so release builds need it too
#include <cassert>

#include "cuda/executor.h"

namespace scdma::cuda {

constexpr int64_t kWordsPerPart = 1 << 16;

SX_DEVICE uint32_t checksum_of_part(const Team<uint32_t>& team, const Graph& graph, int64_t part) {
  const int64_t first = kChecksum + 1 + part * kWordsPerPart;
  uint32_t sum = 0;
  team.for_range(smaller(graph.word_count - first, kWordsPerPart),
                 [&](int64_t i) { sum += checksum_term(graph.words[first + i], first + i); });
  return sum;
}

// All parts of a large graph but the first.
struct SumLaterParts {
  Graph graph;
  uint32_t* sums;

  SX_DEVICE void operator()(Team<uint32_t>& team) const {
    team.write_once(sums + team.tile, team.sum(checksum_of_part(team, graph, team.tile + 1)));
  }
};

struct RequireIntactGraph {
  Graph graph;
  const uint32_t* later_sums;
  int64_t later_parts;

  SX_DEVICE void operator()(Team<uint32_t>& team) const {
    uint32_t sum = checksum_of_part(team, graph, 0);
    team.for_range(later_parts, [&](int64_t part) { sum += later_sums[part]; });
    sum = team.sum(sum);
    if (team.rank != 0) return;
    assert(is_intact(graph, sum) &&
           "scdma_ext: graph must be an unaltered Signature.graph or Codebook.graph of the arguments' sizes");
  }
};

void run(const Host& host, const CheckGraph& job) {
  const Graph& graph = job.graph;
  Executor<uint32_t> executor(host, graph.word_count);
  const int64_t later_parts = divide_up(graph.word_count - (kChecksum + 1), kWordsPerPart) - 1;
  uint32_t* const sums = later_parts ? executor.allocate<uint32_t>(later_parts) : nullptr;
  executor.for_tiles(later_parts, {0}, SumLaterParts{graph, sums});
  executor.for_tiles(1, {0}, RequireIntactGraph{graph, sums, later_parts});
}

}  // namespace scdma::cuda
