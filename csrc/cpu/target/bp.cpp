#include "kernels/bp.h"

#include "cpu/executor.h"

namespace scdma::SX_TARGET {

SX_DEFINE_RUN(BpDetect<float>, RegisterExecutor<float>)
SX_DEFINE_RUN(BpDetect<double>, RegisterExecutor<double>)

}  // namespace scdma::SX_TARGET
