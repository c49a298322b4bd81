#include "cpu/executor.h"
#include "kernels/stpg_forward.h"

namespace scdma::SX_TARGET {

bool try_run(const Host& host, const StpgForward<float>& job) {
  if (!is_plain(job.problem) || job.tape) return false;
  LineExecutor<_Float16> executor(host);
  run_stpg_forward<true>(executor, job);
  return true;
}

}  // namespace scdma::SX_TARGET
