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

}  // namespace

void run(const Host& host, const LdpcDecode<float>& job) {
  if (!job.allow_half) return decode(host, job, job.scale);
  decode(host, job, static_cast<int16_t>(smaller(::lrintf(job.scale * 32768), 32767)));
}

void run(const Host& host, const LdpcDecode<double>& job) { decode(host, job, job.scale); }

SX_DEFINE_RUN(BinaryProduct, RegisterExecutor<float>)

}  // namespace scdma::SX_TARGET
