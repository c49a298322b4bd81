// Stopping a CPU kernel early when its caller is interrupted, as by Ctrl-C.
#pragma once

#include "jobs/common.h"
#include "kernels/target.h"

namespace scdma::SX_TARGET {

// Each worker has one. Only the calling thread hears of an interruption, and tells the others through `stopped`.
class Interruption {
 public:
  Interruption(const Host& host, bool& stopped) : host_(host), stopped_(stopped) {}

  // `work` is roughly the number of vector operations since the last call. The host is asked only now and then.
  SX_INLINE bool after(int64_t work) { return (work_left_ -= work) < 0 && ask_host(); }

 private:
  static constexpr int64_t kWorkBetweenChecks = 1 << 16;

  SX_DEVICE_CALL bool ask_host() {
    if (host_.is_interrupted && host_.is_interrupted()) __atomic_store_n(&stopped_, true, __ATOMIC_RELAXED);
    const bool stopped = __atomic_load_n(&stopped_, __ATOMIC_RELAXED);
    work_left_ = stopped ? -1 : kWorkBetweenChecks;
    return stopped;
  }

  const Host& host_;
  bool& stopped_;
  int64_t work_left_ = kWorkBetweenChecks;
};

}  // namespace scdma::SX_TARGET
