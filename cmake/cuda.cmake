# The optional CUDA library. docs/cuda.md describes the choices.
set(SCDMA_CUDA AUTO CACHE STRING "Build the CUDA kernels: ON, OFF, or AUTO (if torch has CUDA and nvcc works)")
string(TOUPPER "${SCDMA_CUDA}" wanted)
if(wanted MATCHES "^(OFF|FALSE|NO|0)$")
  return()
elseif(NOT wanted MATCHES "^(AUTO|ON|TRUE|YES|1)$")
  message(FATAL_ERROR "SCDMA_CUDA must be AUTO, ON or OFF, not '${SCDMA_CUDA}'.")
endif()

macro(scdma_give_up_cuda level reason)
  if(NOT wanted STREQUAL "AUTO")
    message(FATAL_ERROR "SCDMA_CUDA is ON, but ${reason}.")
  endif()
  message(${level} "Building without CUDA: ${reason}.")
  return()
endmacro()

if(wanted STREQUAL "AUTO" AND NOT EXISTS "${SCDMA_TORCH_DIR}/lib/libtorch_cuda.so")
  scdma_give_up_cuda(STATUS "this torch has no CUDA support")
endif()

# Enabling the language fills in CMake's own default, so look first.
set(architectures_given FALSE)
if(CMAKE_CUDA_ARCHITECTURES OR NOT "$ENV{CUDAARCHS}" STREQUAL "")
  set(architectures_given TRUE)
else()
  set(CMAKE_CUDA_ARCHITECTURES OFF)
endif()

include(CheckLanguage)
check_language(CUDA)
if(NOT CMAKE_CUDA_COMPILER)
  unset(CMAKE_CUDA_COMPILER CACHE)  # so that the next run looks again
  scdma_give_up_cuda(WARNING "no working nvcc was found; put it on PATH or set CUDACXX")
endif()
enable_language(CUDA)
if(NOT CMAKE_CUDA_COMPILER_ID STREQUAL "NVIDIA" OR CMAKE_CUDA_COMPILER_VERSION VERSION_LESS 12)
  scdma_give_up_cuda(WARNING "nvcc 12 or later is needed, and ${CMAKE_CUDA_COMPILER} is not that")
endif()
if(CMAKE_VERSION VERSION_LESS 3.25.2)  # older than nvcc's C++20, as in Debian 12
  set(CMAKE_CUDA20_STANDARD_COMPILE_OPTION -std=c++20)
  set(CMAKE_CUDA20_EXTENSION_COMPILE_OPTION -std=c++20)
endif()

include("${CMAKE_CURRENT_LIST_DIR}/cuda_sources.cmake")
add_library(scdma_cuda_kernels OBJECT ${SCDMA_CUDA_SOURCES})
set_target_properties(scdma_cuda_kernels PROPERTIES
  CUDA_STANDARD 20 CUDA_STANDARD_REQUIRED ON CUDA_VISIBILITY_PRESET hidden)
target_link_libraries(scdma_cuda_kernels PRIVATE scdma_settings)
target_compile_definitions(scdma_cuda_kernels PRIVATE ${SCDMA_CUDA_DEFINITIONS})
target_compile_options(scdma_cuda_kernels PRIVATE
  --fmad=false  # nothing is fused unless the kernels say so, or random frames would differ from the CPU's
  -Xptxas=--register-usage-level=0  # or BP loads a chip's whole table ahead, and spills
  -Xcompiler=-Wall,-Wextra -Xfatbin=-compress-all)

if(architectures_given)
  list(JOIN CMAKE_CUDA_ARCHITECTURES " " SCDMA_BUILT_CUDA_ARCHITECTURES)
else()
  # Code for X.0 runs on every X.y. The kernels use nothing new, so one PTX serves all, and is compiled once.
  execute_process(COMMAND "${CMAKE_CUDA_COMPILER}" --list-gpu-code OUTPUT_VARIABLE supported
    COMMAND_ERROR_IS_FATAL ANY)
  string(REGEX MATCHALL "sm_(70|75|80|90|100|120)" codes "${supported}")
  list(REMOVE_DUPLICATES codes)
  list(SORT codes COMPARE NATURAL)
  list(GET codes 0 oldest)
  string(REPLACE "sm_" "compute_" ptx "${oldest}")
  list(APPEND codes ${ptx})
  list(JOIN codes "," joined)
  target_compile_options(scdma_cuda_kernels PRIVATE
    --gpu-architecture=${ptx} --gpu-code=${joined} -Wno-deprecated-gpu-targets)
  list(JOIN codes " " SCDMA_BUILT_CUDA_ARCHITECTURES)
endif()
set(SCDMA_BUILT_CUDA_VERSION "${CMAKE_CUDA_COMPILER_VERSION}")
message(STATUS "Building with CUDA ${SCDMA_BUILT_CUDA_VERSION} for ${SCDMA_BUILT_CUDA_ARCHITECTURES}")

add_library(scdma_torch_stub SHARED "${SCDMA_SOURCE}/cuda/torch_stub.cpp")
set_target_properties(scdma_torch_stub PROPERTIES OUTPUT_NAME torch_cuda LIBRARY_OUTPUT_DIRECTORY stub)

# The CUDA runtime is linked statically, so it need not be the version that torch ships.
scdma_add_op_library(scdma_cuda $<TARGET_OBJECTS:scdma_cuda_kernels>)
target_compile_definitions(scdma_cuda PRIVATE USE_CUDA)
target_link_libraries(scdma_cuda PRIVATE scdma_torch_stub)
target_link_options(scdma_cuda PRIVATE LINKER:--no-undefined)
set_target_properties(scdma_cuda PROPERTIES CUDA_RUNTIME_LIBRARY Static SKIP_BUILD_RPATH ON)
