#include "kernels/stpg_backward.h"

#include "cpu/executor.h"

namespace scdma::SX_TARGET {

SX_DEFINE_RUN(StpgBackward<float>, LineExecutor<float>)
SX_DEFINE_RUN(StpgBackward<double>, LineExecutor<double>)

}  // namespace scdma::SX_TARGET
