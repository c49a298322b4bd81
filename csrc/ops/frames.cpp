#include <tuple>

#include "ops/call.h"

namespace scdma::ops {
namespace {

RandomRows checked_rows(int64_t key, int64_t first_frame, int64_t frames, int64_t count) {
  SX_REQUIRE(first_frame >= 0 && frames >= 0 && count >= 0,
             "first_frame, frames and count must not be negative");
  return {static_cast<uint64_t>(key), static_cast<uint64_t>(first_frame), frames, count};
}

// The bits, and the same as BPSK symbols, which are empty unless wanted. `like` only names the device.
std::tuple<Tensor, Tensor> random_bits(Tensor like, int64_t key, int64_t first_frame, int64_t frames,
                                       int64_t count, bool want_signs) {
  const RandomRows rows = checked_rows(key, first_frame, frames, count);
  Call call("like", like);
  const Tensor bits = call.output<uint8_t>({frames, count});
  const Tensor signs = call.output<float>({frames, want_signs ? count : 0});
  call.run(RandomBits{rows, data_of<uint8_t>(bits), want_signs ? data_of<float>(signs) : nullptr});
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

#if !defined(USE_CUDA)
// The bits, the same as symbols, which are empty unless wanted, and the samples.
std::tuple<Tensor, Tensor, Tensor> send_bpsk(Tensor values, Tensor graph, int64_t users, int64_t chips,
                                             int64_t bits_key, int64_t noise_key, int64_t first_frame,
                                             int64_t frames, bool want_signs) {
  const RandomRows rows = checked_rows(bits_key, first_frame, frames, users);
  Call call("values", values);
  const int64_t edges = Batch("values", values).width;
  const float* const data = call.input<float>("values", values, {edges});
  const Graph checked = call.graph(graph, users, chips, edges);
  const Tensor bits = call.output<uint8_t>({frames, users}), samples = call.output<float>({frames, chips});
  const Tensor signs = call.output<float>({frames, want_signs ? users : 0});
  call.run(SendBpsk{checked, rows.key, static_cast<uint64_t>(noise_key), rows.first_frame, frames, data,
                    data_of<uint8_t>(bits), want_signs ? data_of<float>(signs) : nullptr,
                    data_of<float>(samples)});
  return {bits, signs, samples};
}
#endif

// The symbols and the samples without noise.
std::tuple<Tensor, Tensor> send_codewords(Tensor bits, Tensor indices, int64_t chips, Tensor codewords,
                                          std::optional<Tensor> points, std::optional<Tensor> gains,
                                          int64_t antennas) {
  SX_REQUIRE(bits.dim() == 3 && bits.size(2) >= 1 && bits.size(2) < 32,
             "bits must have shape [frames, users, bits], not " + text_of(shape_of(bits)));
  SX_REQUIRE(chips > 0 && antennas > 0, "there must be a chip and an antenna");
  SX_REQUIRE(gains || !points, "points need gains");
  return with_real_type("codewords", codewords, [&]<class T>(T) {
    Call call("codewords", codewords);
    const int64_t frames = bits.size(0), users = bits.size(1), edges = Batch("indices", indices).width;
    const int64_t size = int64_t{1} << bits.size(2);
    const Tensor symbols = call.output<int64_t>({frames, users});
    const Tensor samples = call.output<T>({frames, antennas * chips, 2});
    call.run(SendCodewords<T>{
        frames, users, chips, edges, antennas, static_cast<int>(bits.size(2)),
        call.input<int64_t>("indices", indices, {2, edges}),
        call.input<T>("codewords", codewords, points ? Shape{edges, 2} : Shape{edges, size, 2}),
        call.input<T>("points", points, {size, 2}), call.input<uint8_t>("bits", bits),
        call.input<T>("gains", gains, {frames, antennas * edges, 2}), data_of<int64_t>(symbols),
        data_of<T>(samples)});
    return std::tuple(symbols, samples);
  });
}

// Wrong bits and wrong symbols by frame, and wrong bits by block of frames and user.
std::tuple<Tensor, Tensor, Tensor> count_errors(Tensor soft, Tensor bits) {
  SX_REQUIRE(soft.dim() == 3 && soft.size(1) * soft.size(2) <= UINT32_MAX && soft.size(2) < 1 << 26,
             "soft must have shape [frames, users, bits] with under 2^32 bits a frame, not " +
                 text_of(shape_of(soft)));
  return with_real_type("soft", soft, [&]<class T>(T) {
    Call call("soft", soft);
    const int64_t frames = soft.size(0), users = soft.size(1);
    const Tensor by_frame = call.output<int64_t>({frames}), symbols = call.output<int64_t>({frames});
    const Tensor by_user = call.output<int32_t>({(frames + kFramesPerCount - 1) / kFramesPerCount, users});
    call.run(CountErrors<T>{frames, users, static_cast<int>(soft.size(2)), call.input<T>("soft", soft),
                            call.input<uint8_t>("bits", bits, shape_of(soft)), data_of<int64_t>(by_frame),
                            data_of<int64_t>(symbols), data_of<int32_t>(by_user)});
    return std::tuple(by_frame, symbols, by_user);
  });
}

}  // namespace

SX_DEFINE_OPS(m) {
  m.def(
      "_random_bits(Tensor like, int key, int first_frame, int frames, int count, bool want_signs=True) -> "
      "(Tensor, Tensor)");
  m.def("_random_normal(Tensor like, int key, int first_frame, int frames, int count) -> Tensor");
  m.def(
      "_send_bpsk(Tensor values, Tensor graph, SymInt users, SymInt chips, int bits_key, int noise_key, "
      "int first_frame, int frames, bool want_signs) -> (Tensor, Tensor, Tensor)");
  m.def("_count_errors(Tensor soft, Tensor bits) -> (Tensor, Tensor, Tensor)");
  m.def(
      "_send_codewords(Tensor bits, Tensor indices, SymInt chips, Tensor codewords, Tensor? points, "
      "Tensor? gains, int antennas) -> (Tensor, Tensor)");
}

SX_REGISTER_OPS(m) {
  m.impl("_random_bits", TORCH_BOX(&random_bits));
  m.impl("_random_normal", TORCH_BOX(&random_normal));
  m.impl("_send_codewords", TORCH_BOX(&send_codewords));
  m.impl("_count_errors", TORCH_BOX(&count_errors));
#if !defined(USE_CUDA)
  m.impl("_send_bpsk", TORCH_BOX(&send_bpsk));
#endif
}

}  // namespace scdma::ops
