// Sends each job to the code for the instruction set in use.
#include <stdexcept>
#include <string>

#include "cpu/instruction_sets.h"
#include "cpu/targets.h"

#if defined(SX_HAVE_AVX)
#define SX_ON_TARGET(set, call) \
  (set == InstructionSet::kAvx512 ? avx512::call : set == InstructionSet::kAvx2 ? avx2::call : baseline::call)
#else
#define SX_ON_TARGET(set, call) (static_cast<void>(set), baseline::call)
#endif

namespace scdma::cpu {
namespace {

template <class Job>
void dispatch(const Host& host, const Job& job) {
  const InstructionSet set = instruction_set();
  SX_ON_TARGET(set, run(host, job));
}

void require_size(const char* what, int64_t in_arguments, int64_t in_graph) {
  if (in_arguments == in_graph) return;
  throw std::invalid_argument("the arguments have " + std::to_string(in_arguments) + " " + what +
                              ", but the graph has " + std::to_string(in_graph));
}

}  // namespace

#define SX_DISPATCH(Job) \
  void run(const Host& host, const Job& job) { dispatch(host, job); }
SX_FOR_EACH_CPU_JOB(SX_DISPATCH)

void run(const Host&, const CheckGraph& job) {
  const InstructionSet set = instruction_set();
  const Graph& graph = job.graph;
  if (SX_ON_TARGET(set, graph_is_intact(graph))) return;
  const int32_t* words = graph.words;
  const Graph as_packed{words,         graph.word_count, words[kUsers],
                        words[kChips], words[kEdges],    words[kMaxChipDegree]};
  if (!SX_ON_TARGET(set, graph_is_intact(as_packed))) {
    throw std::invalid_argument(
        "graph holds invalid indices: it must be an unaltered Signature.graph or Codebook.graph");
  }
  require_size("users", graph.users, as_packed.users);
  require_size("chips", graph.chips, as_packed.chips);
  require_size("edges", graph.edges, as_packed.edges);
  require_size("as the largest chip degree", graph.max_chip_degree, as_packed.max_chip_degree);
}

}  // namespace scdma::cpu
