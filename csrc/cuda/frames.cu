#include "cuda/executor.h"
#include "kernels/count.h"
#include "kernels/frames.h"
#include "kernels/send.h"

namespace scdma::cuda {

SX_DEFINE_RUNS(SendCodewords, 1)

template <class T>
void count_in_teams(const Host& host, const CountErrors<T>& job) {
  count_errors(job, [&](int64_t blocks, const auto& kernel) {
    Executor<int64_t>(host, job.users).for_tiles(blocks, {0}, kernel);
  });
}

void run(const Host& host, const CountErrors<float>& job) { count_in_teams(host, job); }
void run(const Host& host, const CountErrors<double>& job) { count_in_teams(host, job); }

void run(const Host& host, const RandomBits& job) {
  Executor<float> executor(host);
  execute(executor, job);
}

void run(const Host& host, const RandomNormal& job) {
  Executor<float> executor(host);
  execute(executor, job);
}

}  // namespace scdma::cuda
