// NumPy arrays in and out of the bindings.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <span>

namespace scdma {

namespace py = pybind11;

template <class T>
using Array = py::array_t<T, py::array::c_style | py::array::forcecast>;

template <class T>
std::span<const T> span_of(const Array<T>& array) {
  return {array.data(), static_cast<size_t>(array.size())};
}

// Runs `make` without the GIL and hands its vector to NumPy without a copy.
template <class Make>
auto as_array(const Make& make) {
  using Vector = decltype(make());
  auto vector = std::make_unique<Vector>();
  {
    const py::gil_scoped_release release;
    *vector = make();
  }
  const py::capsule owner(vector.get(), [](void* pointer) { delete static_cast<Vector*>(pointer); });
  const Vector& owned = *vector.release();
  return py::array_t<typename Vector::value_type>(static_cast<py::ssize_t>(owned.size()), owned.data(),
                                                  owner);
}

}  // namespace scdma
