// Checks of tensor arguments. std::invalid_argument reaches Python as ValueError.
#pragma once

#include <torch/csrc/stable/tensor.h>

#include <optional>
#include <stdexcept>
#include <string>
#include <vector>

namespace scdma::ops {

using torch::headeronly::ScalarType;
using torch::stable::Tensor;
using Shape = std::vector<int64_t>;

// The message is only built on failure.
#define SX_REQUIRE(condition, message) \
  if (!(condition)) throw std::invalid_argument(std::string() + message)

inline Shape shape_of(const Tensor& tensor) {
  const auto sizes = tensor.sizes();
  return {sizes.begin(), sizes.end()};
}

inline Shape operator+(Shape front, const Shape& back) {
  front.insert(front.end(), back.begin(), back.end());
  return front;
}

inline std::string text_of(const Shape& shape) {
  std::string text;
  for (const int64_t size : shape) text += (text.empty() ? "" : ", ") + std::to_string(size);
  return "[" + text + "]";
}

inline void require_shape(const char* name, const Tensor& tensor, const Shape& expected) {
  SX_REQUIRE(shape_of(tensor) == expected,
             name + " must have shape " + text_of(expected) + ", not " + text_of(shape_of(tensor)));
}

// A tensor's leading dimensions, which number the frames, and the size of the dimension after them.
struct Batch {
  Shape shape;
  int64_t frames = 1, width;

  Batch(const char* name, const Tensor& tensor, size_t frame_dimensions = 1) : shape(shape_of(tensor)) {
    SX_REQUIRE(shape.size() >= frame_dimensions,
               name + " has too few dimensions: its shape is " + text_of(shape));
    width = shape[shape.size() - frame_dimensions];
    shape.resize(shape.size() - frame_dimensions);
    for (const int64_t size : shape) frames *= size;
  }
};

// Calls f with a float or a double, as the tensor has it.
template <class F>
auto with_real_type(const char* name, const Tensor& tensor, const F& f) {
  if (tensor.scalar_type() == ScalarType::Float) return f(float{});
  SX_REQUIRE(
      tensor.scalar_type() == ScalarType::Double,
      name + " must have dtype float32 or float64, not " + torch::headeronly::toString(tensor.scalar_type()));
  return f(double{});
}

}  // namespace scdma::ops
