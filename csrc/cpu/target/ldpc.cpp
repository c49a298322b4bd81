#include "kernels/ldpc.h"

#include "cpu/executor.h"
#include "cpu/ldpc_numbers.h"
#include "kernels/ldpc_encode.h"

namespace scdma::SX_TARGET {
namespace {

// Two registers hide the latency of a check's long chains of arithmetic, unless one fills a cache line.
template <class Real>
using DecoderExecutor = Executor < FrameTeam<Real, sizeof(Real) < 8 && native::kBytes<kTileBytes ? 2 : 1>>;

// Lanes idle while a queue's last frames finish, so queues are made long. Every thread gets the same number
// of them.
template <class Real, class T>
void decode(const Host& host, const LdpcDecode<T>& job, Real scale) {
  constexpr int64_t kLanes = DecoderExecutor<Real>::kLanes, kLongestQueue = 128 * kLanes;
  if (job.frames == 0) return;
  const int64_t queues = host.threads * divide_up(job.frames, host.threads * kLongestQueue);
  DecoderExecutor<Real> executor(host);
  execute(executor, job, scale, divide_up(job.frames, queues * kLanes) * kLanes);
}

// A word whose LLRs are too large for 16 bits may have failed for that reason alone, so it is decoded again in
// floats.
void retry_clipped_words(const Host& host, const LdpcDecode<float>& job) {
  using Format = LlrFormat<int16_t>;
  const auto needs_retry = [&](int64_t frame) {
    if (job.solved[frame]) return false;
    int clipped = 0;
    for (int64_t i = frame * job.inputs; i < (frame + 1) * job.inputs; ++i)
      clipped |= (magnitude(job.llr[i]) > Format::to_llr(Format::kLargestMessage)) &
                 (magnitude(job.llr[i]) < INFINITY);
    return clipped != 0;
  };
  RegisterExecutor<float> memory(host);
  int64_t* const frames = memory.allocate<int64_t>(job.frames);
  int64_t count = 0;
  for (int64_t frame = 0; frame < job.frames; ++frame) {
    if (needs_retry(frame)) frames[count++] = frame;
  }
  if (count == 0) return;
  LdpcDecode<float> retry = job;
  float* const llr = memory.allocate<float>(count * job.inputs);
  retry.frames = count;
  retry.llr = llr;
  retry.posterior = memory.allocate<float>(count * job.outputs);
  retry.solved = memory.allocate<int32_t>(count);
  for (int64_t i = 0; i < count; ++i)
    memcpy(llr + i * job.inputs, job.llr + frames[i] * job.inputs, job.inputs * sizeof(float));
  decode(host, retry, retry.scale);
  for (int64_t i = 0; i < count; ++i) {
    memcpy(job.posterior + frames[i] * job.outputs, retry.posterior + i * job.outputs,
           job.outputs * sizeof(float));
    job.solved[frames[i]] = retry.solved[i];
  }
}

}  // namespace

void run(const Host& host, const LdpcDecode<float>& job) {
  if (!job.allow_half) return decode(host, job, job.scale);
  decode(host, job, static_cast<int16_t>(smaller(::lrintf(job.scale * 32768), 32767)));
  if (job.frames > 0) retry_clipped_words(host, job);
}

void run(const Host& host, const LdpcDecode<double>& job) { decode(host, job, job.scale); }

SX_DEFINE_RUN(BinaryProduct, RegisterExecutor<float>)

}  // namespace scdma::SX_TARGET
