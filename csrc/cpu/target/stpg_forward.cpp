#include "kernels/stpg_forward.h"

#include "cpu/executor.h"
#include "cpu/node_team.h"

namespace scdma::SX_TARGET {

void run(const Host& host, const StpgForward<float>& job) {
  // Up to here, frames one by one take less time than a tile that is mostly empty.
  constexpr int64_t kFewFrames = 2;
  if (job.problem.frames <= kFewFrames && is_plain(job.problem) && !job.tape) {
    Executor<NodeTeam> executor(host);
    return run_stpg_forward<true>(executor, job);
  }
  LineExecutor<float> executor(host);
  execute(executor, job);
}

SX_DEFINE_RUN(StpgForward<double>, LineExecutor<double>)

}  // namespace scdma::SX_TARGET
