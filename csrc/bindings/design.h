// The bindings of csrc/design. A header, since pybind11 takes seconds to compile for each file.
#pragma once

#include <pybind11/complex.h>

#include "bindings/arrays.h"
#include "bindings/signals.h"
#include "design/packing.h"

namespace scdma {

inline Mask mask_of(const Array<int64_t>& chip, const Array<int64_t>& user, int64_t users, int64_t chips) {
  if (chip.size() != user.size() || users < 1)
    throw std::invalid_argument("every edge needs a chip and a user");
  return {span_of(chip), span_of(user), users, chips};
}

// Returns NaN if the search needs more than `steps` steps.
inline double least_squared_distance(const Array<int64_t>& chip, const Array<int64_t>& user, int64_t users,
                                     int64_t chips, const Array<Complex>& halves,
                                     const Array<int64_t>& counts, double limit, int64_t steps) {
  ClosePairs finder(mask_of(chip, user, users, chips), signals::check);
  Differences rows(chip.size(), {0});
  for (py::ssize_t edge = 0; edge < chip.size(); ++edge) {
    for (const double sign : {1.0, -1.0}) {
      for (int64_t k = 0; k < counts.at(user.at(edge)); ++k) rows[edge].push_back(sign * halves.at(edge, k));
    }
  }
  const py::gil_scoped_release release;
  return finder.search(rows, limit, steps, [&](auto, double squared) { return limit = squared; }) ? limit
                                                                                                  : NAN;
}

inline py::tuple relax_arrays(const Array<int64_t>& chip, const Array<int64_t>& user, int64_t users,
                              int64_t chips, const Array<double>& combinations, bool equal_powers,
                              double sharpness, const Array<double>& start, double target, double tolerance) {
  const PackingProblem problem{mask_of(chip, user, users, chips),
                               combinations.shape(1),
                               span_of(combinations),
                               equal_powers,
                               sharpness,
                               signals::check};
  Packing result;
  const auto parameters = as_array([&] {
    result = relax(problem, span_of(start), target, tolerance);
    return result.parameters;
  });
  return py::make_tuple(parameters, result.energy, result.least, result.pressed, result.work);
}

inline void bind_design(py::module_& module) {
  module.def("least_squared_distance", least_squared_distance);
  module.def("relax_packing", relax_arrays);
}

}  // namespace scdma
