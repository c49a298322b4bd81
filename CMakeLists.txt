cmake_minimum_required(VERSION 3.24)
if(CMAKE_HOST_WIN32)
  message(FATAL_ERROR "scdma_ext needs GCC or Clang on Linux or macOS. On Windows, build it inside WSL.")
endif()
project(scdma_ext VERSION ${SKBUILD_PROJECT_VERSION} LANGUAGES CXX)

include(cmake/settings.cmake)
include(cmake/cpu_kernels.cmake)
include(cmake/torch_ops.cmake)

scdma_add_op_library(scdma_cpu csrc/cpu/ops.cpp)
scdma_link_cpu_kernels(scdma_cpu)

# Sets SCDMA_BUILT_CUDA_VERSION and SCDMA_BUILT_CUDA_ARCHITECTURES if it adds the CUDA library.
include(cmake/cuda.cmake)

find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 CONFIG REQUIRED)
file(GLOB host_sources CONFIGURE_DEPENDS csrc/design/*.cpp csrc/graph/*.cpp)
# The bindings do no work of their own, and take under half as long to compile this way. They are linked last, so
# that a template which both use is taken from the optimised code.
set_source_files_properties(csrc/bindings/module.cpp PROPERTIES COMPILE_OPTIONS $<$<CONFIG:Release>:-Og>
  SKIP_UNITY_BUILD_INCLUSION ON)
pybind11_add_module(_native NO_EXTRAS ${host_sources} csrc/bindings/module.cpp)
set_target_properties(_native PROPERTIES UNITY_BUILD ON)
target_link_libraries(_native PRIVATE scdma_settings)
target_compile_definitions(_native PRIVATE
  SX_VERSION="${SKBUILD_PROJECT_VERSION_FULL}"
  SX_COMPILER="${CMAKE_CXX_COMPILER_ID} ${CMAKE_CXX_COMPILER_VERSION}"
  SX_CUDA_VERSION="${SCDMA_BUILT_CUDA_VERSION}"
  SX_CUDA_ARCHITECTURES="${SCDMA_BUILT_CUDA_ARCHITECTURES}")
install(TARGETS _native LIBRARY DESTINATION scdma_ext)
