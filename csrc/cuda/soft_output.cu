#include "cuda/executor.h"
#include "kernels/crowding.h"
#include "kernels/soft_output.h"

namespace scdma::cuda {

SX_DEFINE_RUNS(SoftOutput, job.graph.users)
SX_DEFINE_RUNS(Crowding, job.graph.users)

}  // namespace scdma::cuda
