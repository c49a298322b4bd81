#include "ops/call.h"

namespace scdma::ops {
namespace {

// `like` only names the device.
template <class Job, class T>
Tensor draw(Tensor like, int64_t key, int64_t first_frame, int64_t frames, int64_t count) {
  SX_REQUIRE(first_frame >= 0 && frames >= 0 && count >= 0,
             "first_frame, frames and count must not be negative");
  SX_REQUIRE((std::is_same_v<Job, RandomBits>) || count % 4 == 0, "normal samples are drawn four at a time");
  Call call("like", like);
  const Tensor out = call.output<T>({frames, count});
  call.run(
      Job{{static_cast<uint64_t>(key), static_cast<uint64_t>(first_frame), frames, count}, data_of<T>(out)});
  return out;
}

constexpr auto random_bits = &draw<RandomBits, uint8_t>;
constexpr auto random_normal = &draw<RandomNormal, float>;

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

SX_REGISTER_OPS(m) {
  m.impl("_random_bits", TORCH_BOX(random_bits));
  m.impl("_random_normal", TORCH_BOX(random_normal));
  m.impl("_count_errors", TORCH_BOX(&count_errors));
}

}  // namespace scdma::ops
