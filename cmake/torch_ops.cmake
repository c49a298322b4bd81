# Libraries of torch ops, on LibTorch's stable ABI: one binary serves every torch from the target version on.
set(SCDMA_TORCH_DIR "$ENV{SCDMA_TORCH_DIR}" CACHE PATH "The folder of the installed torch package")
find_library(SCDMA_TORCH_CPU torch_cpu PATHS "${SCDMA_TORCH_DIR}/lib" NO_DEFAULT_PATH)
if(NOT SCDMA_TORCH_CPU)
  message(FATAL_ERROR "No torch found. Install torch, or set SCDMA_TORCH_DIR to the torch package's folder.")
endif()
message(STATUS "Building against the torch in ${SCDMA_TORCH_DIR}")

function(scdma_add_op_library target)
  file(GLOB sources CONFIGURE_DEPENDS "${SCDMA_SOURCE}/ops/*.cpp")
  add_library(${target} MODULE ${sources} ${ARGN})
  # Most of an op's compile time is torch's headers and the checks that all ops share.
  set_target_properties(${target} PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
  target_compile_options(${target} PRIVATE $<$<CONFIG:Release>:-O2>)
  target_include_directories(${target} SYSTEM PRIVATE "${SCDMA_TORCH_DIR}/include")
  target_compile_definitions(${target} PRIVATE TORCH_TARGET_VERSION=0x020b000000000000)
  # torch is loaded first, so its library is known by name. macOS names it through @rpath, and wants a path to try.
  if(APPLE)
    set_target_properties(${target} PROPERTIES INSTALL_RPATH "@loader_path/../torch/lib")
  endif()
  target_link_libraries(${target} PRIVATE scdma_settings "${SCDMA_TORCH_CPU}")
  install(TARGETS ${target} LIBRARY DESTINATION scdma_ext)
endfunction()
