// Stands in for libtorch_cuda.so at link time, so that a torch without CUDA can build the CUDA library too.
// It is never installed: at run time the name resolves to the library that torch has loaded.
extern "C" __attribute__((visibility("default"))) int aoti_torch_get_current_cuda_stream(int, void**) {
  return 1;
}
