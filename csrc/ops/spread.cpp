#include "ops/call.h"

namespace scdma::ops {
namespace {

// With `is_complex`, all sizes count real numbers, two for each complex one.
Tensor spread(Tensor x, Tensor graph, int64_t outputs, Tensor values, bool transpose,
              std::optional<Tensor> gains, bool is_complex) {
  return with_real_type("x", x, [&]<class T>(T) {
    Call call("x", x);
    const Batch batch("x", x);
    const EdgeValues<T> edge_values = call.edge_values<T>(values, batch);
    const int64_t parts = is_complex ? 2 : 1, value_count = values.size(-1);
    SX_REQUIRE(gains ? !edge_values.per_frame : !is_complex,
               "gains need one row of values, and is_complex needs gains");
    for (const int64_t size : {batch.width, outputs, value_count}) {
      SX_REQUIRE(size % parts == 0 && size < INT32_MAX,
                 "x, values and the result cannot have a size of " + std::to_string(size));
    }
    const Graph checked = call.graph(graph, (transpose ? outputs : batch.width) / parts,
                                     (transpose ? batch.width : outputs) / parts, value_count / parts);
    const Tensor out = call.output<T>(batch.shape + Shape{outputs});
    call.run(Spread<T>{checked, batch.frames, edge_values, transpose, call.input<T>("x", x), data_of<T>(out),
                       call.input<T>("gains", gains, batch.shape + Shape{value_count}), parts});
    return out;
  });
}

Tensor edge_products(Tensor at_chips, Tensor at_users, Tensor graph, int64_t edges, bool per_frame) {
  return with_real_type("at_chips", at_chips, [&]<class T>(T) {
    Call call("at_chips", at_chips);
    const Batch batch("at_chips", at_chips);
    const int64_t users = Batch("at_users", at_users).width;
    const Graph checked = call.graph(graph, users, batch.width, edges);
    const Tensor out = call.output<T>((per_frame ? batch.shape : Shape{}) + Shape{edges});
    call.run(EdgeProducts<T>{checked, batch.frames, call.input<T>("at_chips", at_chips),
                             call.input<T>("at_users", at_users, batch.shape + Shape{users}), per_frame,
                             data_of<T>(out)});
    return out;
  });
}

}  // namespace

SX_DEFINE_OPS(m) {
  m.def(
      "_spread(Tensor x, Tensor graph, SymInt outputs, Tensor values, bool transpose, "
      "Tensor? gains=None, bool is_complex=False) -> Tensor");
  m.def(
      "_edge_products(Tensor at_chips, Tensor at_users, Tensor graph, SymInt edges, bool per_frame) -> "
      "Tensor");
}

SX_REGISTER_OPS(m) {
  m.impl("_spread", TORCH_BOX(&spread));
  m.impl("_edge_products", TORCH_BOX(&edge_products));
}

}  // namespace scdma::ops
