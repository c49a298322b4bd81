#include "cuda/executor.h"
#include "kernels/spread.h"

namespace scdma::cuda {

SX_DEFINE_RUNS(Spread, job.transpose ? job.graph.users : job.graph.chips)
SX_DEFINE_RUNS(EdgeProducts, job.graph.chips)

}  // namespace scdma::cuda
