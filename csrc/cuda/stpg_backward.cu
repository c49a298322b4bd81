#include "cuda/executor.h"
#include "kernels/stpg_backward.h"

namespace scdma::cuda {

SX_DEFINE_RUNS(StpgBackward, nodes_at_once(job.problem.graph, job.problem.graph.users, job.problem.layered))

}  // namespace scdma::cuda
