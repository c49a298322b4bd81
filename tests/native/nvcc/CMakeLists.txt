# The CUDA library by the package's own rules. It has its own folder so that here .cu files go to nvcc.
set(SCDMA_CUDA ON CACHE STRING "")
set(CMAKE_CUDA_ARCHITECTURES 90-real CACHE STRING "")
include(../../../cmake/torch_ops.cmake)
include(../../../cmake/cuda.cmake)
if(TARGET scdma_cuda_kernels)
  target_compile_options(scdma_cuda_kernels PRIVATE --resource-usage)
endif()
