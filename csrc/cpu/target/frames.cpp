#include "kernels/frames.h"

#include "cpu/executor.h"
#include "cpu/random_groups.h"
#include "cpu/send_bpsk.h"
#include "kernels/count.h"
#include "kernels/send.h"

namespace scdma::SX_TARGET {

SX_DEFINE_RUN(SendCodewords<float>, RegisterExecutor<float>)
SX_DEFINE_RUN(SendCodewords<double>, RegisterExecutor<double>)

// A frame's users are contiguous, so the compiler vectorises over users here, not over frames.
template <class T>
void count_alone(const Host& host, const CountErrors<T>& job) {
  count_errors(job, [&](int64_t blocks, const auto& kernel) {
    RegisterExecutor<T>(host).map(blocks, 1, [kernel](int64_t block, int64_t) SX_LAMBDA {
      SoloTeam<int64_t> team{block, block, 1, nullptr, nullptr, nullptr};
      kernel(team);
    });
  });
}

void run(const Host& host, const CountErrors<float>& job) { count_alone(host, job); }
void run(const Host& host, const CountErrors<double>& job) { count_alone(host, job); }

template <class Draw>
void draw_groups(const Host& host, const Draw& draw) {
  RegisterExecutor<float>(host).map(draw.groups(), 1, draw);
}

void run(const Host& host, const RandomBits& job) { draw_groups(host, DrawBitsGroup{job}); }
void run(const Host& host, const RandomNormal& job) { draw_groups(host, DrawNormalGroup{job}); }

void run(const Host& host, const SendBpsk& job) {
  Executor<BitTeam> executor(host);
  const SendBpskTile tile{job, {executor, job.graph, job.values}};
  executor.for_tiles(job.frames, tile.space(), tile);
}

}  // namespace scdma::SX_TARGET
