#include "kernels/spread.h"

#include "cpu/executor.h"

namespace scdma::SX_TARGET {

SX_DEFINE_RUN(Spread<float>, LineExecutor<float>)
SX_DEFINE_RUN(Spread<double>, LineExecutor<double>)
SX_DEFINE_RUN(EdgeProducts<float>, LineExecutor<float>)
SX_DEFINE_RUN(EdgeProducts<double>, LineExecutor<double>)

}  // namespace scdma::SX_TARGET
