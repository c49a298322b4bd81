#include "kernels/ep.h"

#include "cpu/ep_arithmetic.h"
#include "cpu/executor.h"
#include "kernels/lmmse.h"

namespace scdma::SX_TARGET {

void run(const Host& host, const EpDetect<float>& job) {
  LineExecutor<float> wide(host);
  RegisterExecutor<float> executor(host);
  execute(wide, executor, job);
}

SX_DEFINE_RUN(EpDetect<double>, RegisterExecutor<double>)
SX_DEFINE_RUN(LmmseDetect<double>, RegisterExecutor<double>)

}  // namespace scdma::SX_TARGET
