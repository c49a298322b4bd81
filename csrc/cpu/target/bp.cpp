#include "cpu/bp_paired_backward.h"

namespace scdma::SX_TARGET {

// One file, since the backward pass runs the forward pass's code.
SX_DEFINE_RUN(BpDetect<float>, RegisterExecutor<float>)
SX_DEFINE_RUN(BpDetect<double>, RegisterExecutor<double>)
SX_DEFINE_RUN(BpBackward<float>, RegisterExecutor<float>)
SX_DEFINE_RUN(BpBackward<double>, RegisterExecutor<double>)

}  // namespace scdma::SX_TARGET
