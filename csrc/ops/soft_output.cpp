#include "ops/call.h"

namespace scdma::ops {
namespace {

Tensor soft_output(Tensor y, Tensor graph, Tensor estimates, Tensor values, std::optional<Tensor> gains,
                   std::optional<Tensor> prior, Tensor settings, bool complex_samples, int64_t axes,
                   int64_t axis_bits, double unit) {
  return with_real_type("y", y, [&]<class T>(T) {
    Call call("y", y);
    const Batch batch("y", y);
    const int64_t parts = complex_samples ? 2 : 1;
    SX_REQUIRE(axes >= 1 && axes <= parts,
               "axes must be 1, or with complex samples 2; not " + std::to_string(axes));
    SX_REQUIRE(axis_bits >= 1 && axis_bits <= kMostAxisBits, "axis_bits must be from 1 to " +
                                                                 std::to_string(kMostAxisBits) + ", not " +
                                                                 std::to_string(axis_bits));
    const int64_t chips = batch.width / parts, users = Batch("estimates", estimates).width / axes,
                  edges = Batch("values", values).width / parts;
    const auto rows = [&](int64_t width) { return batch.shape + Shape{width}; };
    const bool settings_per_frame = settings.dim() > 1;
    const Graph checked = call.graph(graph, users, chips, edges);
    const Tensor llr = call.output<T>(rows(users * axes * axis_bits));
    call.run(SoftOutput<T>{
        checked, batch.frames, call.input<T>("y", y, rows(chips * parts)),
        call.input<T>("estimates", estimates, rows(users * axes)),
        call.input<T>("values", values, Shape{edges * parts}),
        call.input<T>("gains", gains, rows(edges * parts)), call.input<T>("prior", prior, shape_of(llr)),
        call.input<T>("settings", settings, settings_per_frame ? rows(kSettings) : Shape{kSettings}),
        settings_per_frame, complex_samples, static_cast<int>(axes), static_cast<int>(axis_bits), unit,
        data_of<T>(llr)});
    return llr;
  });
}

Tensor crowding(Tensor gains, Tensor graph, int64_t chips, int64_t users, Tensor values,
                bool complex_symbols) {
  return with_real_type("gains", gains, [&]<class T>(T) {
    Call call("gains", gains);
    const Batch batch("gains", gains);
    const int64_t edges = batch.width / 2;
    const Graph checked = call.graph(graph, users, chips, edges);
    const Tensor result = call.output<T>(batch.shape + Shape{2});
    call.run(Crowding<T>{checked, batch.frames, call.input<T>("values", values, Shape{2 * edges}),
                         call.input<T>("gains", gains, batch.shape + Shape{2 * edges}), complex_symbols,
                         data_of<T>(result)});
    return result;
  });
}

}  // namespace

SX_DEFINE_OPS(m) {
  m.def(
      "_crowding(Tensor gains, Tensor graph, SymInt chips, SymInt users, Tensor values, "
      "bool complex_symbols) -> Tensor");
  m.def(
      "_soft_output(Tensor y, Tensor graph, Tensor estimates, Tensor values, Tensor? gains, Tensor? prior, "
      "Tensor settings, bool complex_samples, int axes, int axis_bits, float unit) -> Tensor");
}

SX_REGISTER_OPS(m) {
  m.impl("_crowding", TORCH_BOX(&crowding));
  m.impl("_soft_output", TORCH_BOX(&soft_output));
}

}  // namespace scdma::ops
