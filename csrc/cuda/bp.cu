#include "cuda/executor.h"
#include "kernels/bp.h"

namespace scdma::cuda {

SX_DEFINE_RUNS(BpDetect, nodes_at_once(job.graph, job.graph.chips, job.layered))

}  // namespace scdma::cuda
