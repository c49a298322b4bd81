# Libraries of torch ops, on LibTorch's stable ABI: one binary serves every torch from the target version on.
set(SCDMA_TORCH_DIR "$ENV{SCDMA_TORCH_DIR}" CACHE PATH "The folder of the installed torch package")
find_library(SCDMA_TORCH_CPU torch_cpu PATHS "${SCDMA_TORCH_DIR}/lib" NO_DEFAULT_PATH)
if(NOT SCDMA_TORCH_CPU)
  message(FATAL_ERROR "No torch found. Install torch, or set SCDMA_TORCH_DIR to the torch package's folder.")
endif()

function(scdma_add_op_library target)
  file(GLOB sources CONFIGURE_DEPENDS "${SCDMA_SOURCE}/ops/*.cpp")
  add_library(${target} MODULE ${sources} ${ARGN})
  target_include_directories(${target} SYSTEM PRIVATE "${SCDMA_TORCH_DIR}/include")
  target_compile_definitions(${target} PRIVATE TORCH_TARGET_VERSION=0x020a000000000000)
  # No run path is needed: torch is loaded first.
  target_link_libraries(${target} PRIVATE scdma_settings "${SCDMA_TORCH_CPU}")
  install(TARGETS ${target} LIBRARY DESTINATION scdma_ext)
endfunction()
