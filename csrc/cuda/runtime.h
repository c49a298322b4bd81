// Every call of the CUDA runtime. None of them waits for the device, and all are legal during graph capture.
#pragma once

#include <cuda_runtime.h>

#include <cstdint>
#include <stdexcept>
#include <string>

namespace scdma::cuda {

inline void check(cudaError_t error, const char* doing) {
  if (error == cudaSuccess) return;
  const char* advice = "";
  if (error == cudaErrorNoKernelImageForDevice || error == cudaErrorUnsupportedPtxVersion) {
    advice =
        "; rebuild scdma_ext with -C cmake.define.CMAKE_CUDA_ARCHITECTURES=native. A GPU older than sm_75, "
        "such as a V100, also needs nvcc 12, named in CUDACXX: nvcc 13 cannot compile for it";
  } else if (error == cudaErrorInsufficientDriver) {
    advice = "; update the driver, or rebuild scdma_ext with the CUDA version that torch uses";
  }
  throw std::runtime_error(std::string("CUDA error while ") + doing + ": " + cudaGetErrorString(error) +
                           advice);
}

// Of the current device, which the op has set.
inline int device_attribute(cudaDeviceAttr attribute) {
  int device = 0, value = 0;
  check(cudaGetDevice(&device), "finding the device");
  check(cudaDeviceGetAttribute(&value, attribute, device), "reading the device's limits");
  return value;
}

inline int shared_memory_limit() { return device_attribute(cudaDevAttrMaxSharedMemoryPerBlockOptin); }

// A kernel with its block size and shared memory.
template <class... Parameters>
class Launcher {
 public:
  Launcher(void (*kernel)(Parameters...), int threads, int64_t shared_bytes)
      : kernel_(kernel), threads_(threads), shared_bytes_(static_cast<size_t>(shared_bytes)) {
    if (shared_bytes <= 48 << 10) return;
    // Asks for the device's limit, since another host thread may be about to launch this kernel with more
    // shared memory than this call needs.
    check(cudaFuncSetAttribute(kernel, cudaFuncAttributeMaxDynamicSharedMemorySize, shared_memory_limit()),
          "asking for shared memory");
  }

  int64_t resident_blocks() const {
    int blocks = 0;
    check(cudaOccupancyMaxActiveBlocksPerMultiprocessor(&blocks, kernel_, threads_, shared_bytes_),
          "sizing a grid");
    return int64_t{blocks} * device_attribute(cudaDevAttrMultiProcessorCount);
  }

  void launch(void* stream, int64_t blocks, const Parameters&... arguments) const {
    cudaLaunchConfig_t config{};
    config.gridDim.x = static_cast<unsigned>(blocks);
    config.blockDim.x = static_cast<unsigned>(threads_);
    config.gridDim.y = config.gridDim.z = config.blockDim.y = config.blockDim.z = 1;
    config.dynamicSmemBytes = shared_bytes_;
    config.stream = static_cast<cudaStream_t>(stream);
    check(cudaLaunchKernelEx(&config, kernel_, arguments...), "launching a kernel");
  }

 private:
  void (*kernel_)(Parameters...);
  int threads_;
  size_t shared_bytes_;
};

}  // namespace scdma::cuda
