#include "cuda/executor.h"
#include "kernels/frames.h"

namespace scdma::cuda {

// The CPU gives a frame to one worker. Here a team shares it, so that its loads coalesce.
template <class T>
struct CountTeamErrors {
  CountErrors<T> job;

  SX_DEVICE void operator()(Team<int64_t>& team) const {
    const int64_t first = team.first_frame * job.count;
    int64_t errors = 0, unordered = 0;
    team.for_range(job.count, [&](int64_t i) {
      const T soft = job.soft[first + i];
      errors += (soft < 0) != (job.bits[first + i] != 0);
      unordered |= soft != soft;
    });
    team.write_once(job.errors + team.first_frame, team.sum(unordered) ? -1 : team.sum(errors));
  }
};

template <class T>
void count_errors(const Host& host, const CountErrors<T>& job) {
  Executor<int64_t>(host, job.count).for_tiles(job.frames, {0}, CountTeamErrors<T>{job});
}

void run(const Host& host, const CountErrors<float>& job) { count_errors(host, job); }
void run(const Host& host, const CountErrors<double>& job) { count_errors(host, job); }

void run(const Host& host, const RandomBits& job) {
  Executor<float> executor(host);
  execute(executor, job);
}

void run(const Host& host, const RandomNormal& job) {
  Executor<float> executor(host);
  execute(executor, job);
}

}  // namespace scdma::cuda
