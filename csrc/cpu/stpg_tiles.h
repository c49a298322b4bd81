// Which tiles STPG's forward and backward passes use on a CPU. They must agree, since they share a tape.
#pragma once

#include "cpu/executor.h"
#include "jobs/stpg.h"
#include "kernels/stpg_system.h"

namespace scdma::SX_TARGET {

template <template <class> class Job, class T>
void run_in_tiles(const Host& host, const Job<T>& job) {
  using enum StpgKind;
  if (job.problem.gains) {
    // A complex number already takes two registers, and a wider tile's weights would overflow the cache.
    RegisterExecutor<T> executor(host);
    execute_kinds<kFaded, kFadedComplex>(executor, job);
  } else {
    LineExecutor<T> executor(host);
    execute_kinds<kPlain, kReal>(executor, job);
  }
}

}  // namespace scdma::SX_TARGET
