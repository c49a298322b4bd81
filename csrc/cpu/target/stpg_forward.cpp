#include "kernels/stpg_forward.h"

#include "cpu/node_team.h"
#include "cpu/stpg_half.h"
#include "cpu/stpg_tiles.h"

namespace scdma::SX_TARGET {

void run_in_floats(const Host& host, const StpgForward<float>& job) {
  const StpgProblem<float>& problem = job.problem;
  if (kind_of(problem) != StpgKind::kPlain || job.tape) return run_in_tiles(host, job);
  if (problem.frames <= kFewFrames) {
    Executor<NodeTeam<float>> executor(host);
    return execute_kinds<StpgKind::kPlain>(executor, job, shortcuts_of(problem));
  }
#if defined(__AVX512F__)  // narrower registers are too few for wide tiles
  // Twice the state must still fit into the L2 of such a processor.
  const bool fits = 2 * problem.graph.chips + problem.graph.users * (problem.momentum ? 2 : 1) <=
                    (600 << 10) / (2 * kTileBytes);
  if (fits && fills_wide_tiles(host, problem.frames, 2 * native::kWidth<float>, problem.layered ? 8 : 20))
    return run_on_arc_lists<2, StpgKind::kPlain>(host, job);
#endif
  run_in_tiles(host, job);
}

void run(const Host& host, const StpgForward<float>& job) {
  if (!job.allow_half || !try_in_shorts(host, job)) run_in_floats(host, job);
}

void run(const Host& host, const StpgForward<double>& job) { run_in_tiles(host, job); }

}  // namespace scdma::SX_TARGET
