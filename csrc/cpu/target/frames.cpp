#include "kernels/frames.h"

#include "cpu/executor.h"
#include "cpu/targets.h"

namespace scdma::SX_TARGET {

SX_DEFINE_RUN(RandomBits, RegisterExecutor<float>)
SX_DEFINE_RUN(RandomNormal, RegisterExecutor<float>)
SX_DEFINE_RUN(CountErrors<float>, RegisterExecutor<float>)
SX_DEFINE_RUN(CountErrors<double>, RegisterExecutor<double>)

}  // namespace scdma::SX_TARGET
