# What nvcc compiles, and tests/native compiles again against an emulation of CUDA.
file(GLOB SCDMA_CUDA_SOURCES CONFIGURE_DEPENDS "${SCDMA_SOURCE}/cuda/*.cu")
set(SCDMA_CUDA_DEFINITIONS SX_TARGET=cuda SX_LOCKSTEP=32)
