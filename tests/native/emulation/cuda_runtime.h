// As much of CUDA as csrc/cuda uses, on the CPU. Its sources compile against this header unchanged.
#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>
#include <functional>

#define __global__
#define __shared__
#define __grid_constant__
#define __launch_bounds__(...)

struct dim3 {
  unsigned x, y, z;
};

extern dim3 threadIdx, blockIdx, gridDim;

// The kernels' `extern __shared__ double block_memory[]` declares a pointer that each block sets.
#define block_memory (*emulated_block_memory)

enum cudaError_t {
  cudaSuccess,
  cudaErrorInvalidConfiguration,
  cudaErrorInsufficientDriver,
  cudaErrorNoKernelImageForDevice,
  cudaErrorUnsupportedPtxVersion
};
enum cudaDeviceAttr { cudaDevAttrMaxSharedMemoryPerBlockOptin, cudaDevAttrMultiProcessorCount };
enum cudaFuncAttribute { cudaFuncAttributeMaxDynamicSharedMemorySize };
using cudaStream_t = struct Stream*;

struct cudaLaunchConfig_t {
  dim3 gridDim, blockDim;
  size_t dynamicSmemBytes;
  cudaStream_t stream;
};

namespace emulation {

// The one device. Launches on any other stream fail.
struct Device {
  int shared_bytes, processors;
};
extern Device device;
inline const cudaStream_t kStream = reinterpret_cast<cudaStream_t>(&device);

using Kernel = void (*)();
cudaError_t allow_shared_memory(Kernel kernel, int bytes);
cudaError_t launch(const cudaLaunchConfig_t& config, Kernel kernel, const std::function<void()>& thread);
uint64_t shuffle_xor(unsigned lanes, uint64_t bits, unsigned distance);

}  // namespace emulation

void __syncthreads();
void __syncwarp(unsigned lanes);

template <class T>
T __shfl_xor_sync(unsigned lanes, T value, unsigned distance) {
  uint64_t bits = 0;
  std::memcpy(&bits, &value, sizeof value);
  bits = emulation::shuffle_xor(lanes, bits, distance);
  std::memcpy(&value, &bits, sizeof value);
  return value;
}

inline const char* cudaGetErrorString(cudaError_t) { return "invalid configuration"; }

inline cudaError_t cudaGetDevice(int* device) {
  *device = 0;
  return cudaSuccess;
}

inline cudaError_t cudaDeviceGetAttribute(int* value, cudaDeviceAttr attribute, int) {
  const emulation::Device& device = emulation::device;
  *value = attribute == cudaDevAttrMultiProcessorCount ? device.processors : device.shared_bytes;
  return cudaSuccess;
}

template <class Kernel>
cudaError_t cudaOccupancyMaxActiveBlocksPerMultiprocessor(int* blocks, Kernel, int, size_t) {
  *blocks = 1;
  return cudaSuccess;
}

template <class Kernel>
cudaError_t cudaFuncSetAttribute(Kernel kernel, cudaFuncAttribute, int bytes) {
  return emulation::allow_shared_memory(reinterpret_cast<emulation::Kernel>(kernel), bytes);
}

template <class... Parameters>
cudaError_t cudaLaunchKernelEx(const cudaLaunchConfig_t* config, void (*kernel)(Parameters...),
                               const Parameters&... arguments) {
  return emulation::launch(*config, reinterpret_cast<emulation::Kernel>(kernel),
                           [&] { kernel(arguments...); });
}
