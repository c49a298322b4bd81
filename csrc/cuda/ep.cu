#include "cuda/executor.h"
#include "kernels/ep.h"
#include "kernels/lmmse.h"

namespace scdma::cuda {

SX_DEFINE_RUNS(EpDetect, nodes_at_once(job.reception.graph, job.reception.graph.chips, true))
SX_DEFINE_TYPED_RUN(LmmseDetect, double, job.reception.graph.users)

}  // namespace scdma::cuda
