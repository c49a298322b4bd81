#include "cuda/executor.h"
#include "kernels/ldpc.h"
#include "kernels/ldpc_encode.h"

namespace scdma::cuda {

SX_DEFINE_RUNS(LdpcDecode, nodes_at_once(job.graph, job.graph.chips, job.layered))

void run(const Host& host, const BinaryProduct& job) {
  Executor<float> executor(host);
  execute(executor, job);
}

}  // namespace scdma::cuda
