// Lets Ctrl-C stop long native calls. Python runs its signal handlers only when asked to, and only in the main thread.
#pragma once

#include <pybind11/pybind11.h>

#include <chrono>
#include <memory>
#include <utility>

namespace scdma::signals {

namespace py = pybind11;

inline unsigned long main_thread;

// Runs the handlers of signals that have arrived, and throws what they raise. It is cheap, since it takes the
// GIL only ten times a second.
inline void check() {
  using Clock = std::chrono::steady_clock;
  static Clock::time_point next;
  if (PyThread_get_thread_ident() != main_thread || Clock::now() < next) return;
  next = Clock::now() + std::chrono::milliseconds(100);
  const py::gil_scoped_acquire gil;
  if (PyErr_CheckSignals() != 0) throw py::error_already_set();
}

// The same for the torch ops, through which no Python exception can pass. If this returns true, the op should
// return at once. Python then raises the exception as its next step, so the unfinished result is never used.
inline bool op_is_interrupted() noexcept {
  static py::error_already_set* raised = nullptr;
  if (PyThread_get_thread_ident() != main_thread) return false;
  if (raised) return true;
  try {
    check();
  } catch (const py::error_already_set& error) {
    const auto raise_it = [](void*) {
      const std::unique_ptr<py::error_already_set> owned(std::exchange(raised, nullptr));
      owned->restore();
      return -1;
    };
    const py::gil_scoped_acquire gil;
    if (Py_AddPendingCall(raise_it, nullptr) == 0) {
      raised = new py::error_already_set(error);
    } else {
      PyErr_SetInterrupt();  // Python's queue is full, so try again later
    }
  }
  return raised != nullptr;
}

inline void bind(py::module_& module) {
  main_thread = py::module_::import("threading").attr("main_thread")().attr("ident").cast<unsigned long>();
  module.attr("OP_IS_INTERRUPTED") = reinterpret_cast<uintptr_t>(&op_is_interrupted);
}

}  // namespace scdma::signals
