#include "cuda/executor.h"
#include "kernels/bp_backward.h"

namespace scdma::cuda {

template <class T>
int64_t chips_at_once(const BpProblem<T>& problem) {
  return nodes_at_once(problem.graph, problem.graph.chips, problem.layered);
}

SX_DEFINE_RUNS(BpDetect, chips_at_once(job.problem))
SX_DEFINE_RUNS(BpBackward, chips_at_once(job.problem))

}  // namespace scdma::cuda
