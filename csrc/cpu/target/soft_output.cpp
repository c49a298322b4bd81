#include "kernels/soft_output.h"

#include "cpu/executor.h"

namespace scdma::SX_TARGET {

SX_DEFINE_RUN(SoftOutput<float>, LineExecutor<float>)
SX_DEFINE_RUN(SoftOutput<double>, RegisterExecutor<double>)

}  // namespace scdma::SX_TARGET
