#include "kernels/frames.h"

#include "cpu/executor.h"
#include "cpu/normal_groups.h"

namespace scdma::SX_TARGET {

SX_DEFINE_RUN(RandomBits, RegisterExecutor<float>)
SX_DEFINE_RUN(CountErrors<float>, RegisterExecutor<float>)
SX_DEFINE_RUN(CountErrors<double>, RegisterExecutor<double>)

void run(const Host& host, const RandomNormal& job) {
  RegisterExecutor<float> executor(host);
  executor.map(divide_up(job.rows.frames * (job.rows.count / 4), DrawNormalGroup::kBlocks), 1,
               DrawNormalGroup{job});
}

}  // namespace scdma::SX_TARGET
