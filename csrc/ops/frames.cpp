#include <tuple>

#include "ops/call.h"

namespace scdma::ops {
namespace {

RandomRows checked_rows(int64_t key, int64_t first_frame, int64_t frames, int64_t count) {
  SX_REQUIRE(first_frame >= 0 && frames >= 0 && count >= 0,
             "first_frame, frames and count must not be negative");
  return {static_cast<uint64_t>(key), static_cast<uint64_t>(first_frame), frames, count};
}

// The bits, and the same as BPSK symbols. `like` only names the device.
std::tuple<Tensor, Tensor> random_bits(Tensor like, int64_t key, int64_t first_frame, int64_t frames,
                                       int64_t count) {
  const RandomRows rows = checked_rows(key, first_frame, frames, count);
  Call call("like", like);
  const Tensor bits = call.output<uint8_t>({frames, count}), signs = call.output<float>({frames, count});
  call.run(RandomBits{rows, data_of<uint8_t>(bits), data_of<float>(signs)});
  return {bits, signs};
}

Tensor random_normal(Tensor like, int64_t key, int64_t first_frame, int64_t frames, int64_t count) {
  const RandomRows rows = checked_rows(key, first_frame, frames, count);
  SX_REQUIRE(count % 4 == 0, "normal samples are drawn four at a time");
  Call call("like", like);
  const Tensor samples = call.output<float>({frames, count});
  call.run(RandomNormal{rows, data_of<float>(samples)});
  return samples;
}

Tensor count_errors(Tensor soft, Tensor bits) {
  return with_real_type("soft", soft, [&]<class T>(T) {
    Call call("soft", soft);
    const Batch batch("soft", soft);
    const Tensor errors = call.output<int64_t>(batch.shape);
    call.run(CountErrors<T>{batch.frames, batch.width, call.input<T>("soft", soft),
                            call.input<uint8_t>("bits", bits, shape_of(soft)), data_of<int64_t>(errors)});
    return errors;
  });
}

}  // namespace

SX_DEFINE_OPS(m) {
  m.def("_random_bits(Tensor like, int key, int first_frame, int frames, int count) -> (Tensor, Tensor)");
  m.def("_random_normal(Tensor like, int key, int first_frame, int frames, int count) -> Tensor");
  m.def("_count_errors(Tensor soft, Tensor bits) -> Tensor");
}

SX_REGISTER_OPS(m) {
  m.impl("_random_bits", TORCH_BOX(&random_bits));
  m.impl("_random_normal", TORCH_BOX(&random_normal));
  m.impl("_count_errors", TORCH_BOX(&count_errors));
}

}  // namespace scdma::ops
