#include "kernels/soft_output.h"

#include "cpu/executor.h"
#include "kernels/crowding.h"

namespace scdma::SX_TARGET {

SX_DEFINE_RUN(SoftOutput<float>, LineExecutor<float>)
SX_DEFINE_RUN(SoftOutput<double>, RegisterExecutor<double>)
SX_DEFINE_RUN(Crowding<float>, RegisterExecutor<float>)
SX_DEFINE_RUN(Crowding<double>, RegisterExecutor<double>)

}  // namespace scdma::SX_TARGET
