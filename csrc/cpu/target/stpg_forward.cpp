#include "kernels/stpg_forward.h"

#include "cpu/node_team.h"
#include "cpu/stpg_half.h"
#include "cpu/stpg_tiles.h"

namespace scdma::SX_TARGET {

void run_in_floats(const Host& host, const StpgForward<float>& job) {
  if (job.problem.frames > kFewFrames || kind_of(job.problem) != StpgKind::kPlain || job.tape)
    return run_in_tiles(host, job);
  Executor<NodeTeam<float>> executor(host);
  execute_kinds<StpgKind::kPlain>(executor, job, shortcuts_of(job.problem));
}

void run(const Host& host, const StpgForward<float>& job) {
  if (!job.allow_half || !try_in_shorts(host, job)) run_in_floats(host, job);
}

void run(const Host& host, const StpgForward<double>& job) { run_in_tiles(host, job); }

}  // namespace scdma::SX_TARGET
