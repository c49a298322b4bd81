// One call of an op: turns tensors into pointers, keeps what they point to alive, and runs jobs on the back
// end. The op files are compiled as one unit, so their names must differ. That is done for the CPU library, and
// again, with USE_CUDA, for the CUDA library.
#pragma once

#include <torch/csrc/stable/library.h>
#include <torch/csrc/stable/ops.h>

#include <type_traits>

#include "ops/arguments.h"

#if defined(USE_CUDA)
#include "cuda/backend.h"
#define SX_REGISTER_OPS(m) STABLE_TORCH_LIBRARY_IMPL(scdma_ext, CUDA, m)
// The CPU library, which is always loaded, defines the schemas.
#define SX_DEFINE_OPS(m)                                       \
  [[maybe_unused]] static void C10_CONCATENATE(unused_schemas, \
                                               C10_UID)(torch::stable::detail::StableLibrary & m)
#else
#include "cpu/backend.h"
#include "cpu/tape_memory.h"
#define SX_REGISTER_OPS(m) STABLE_TORCH_LIBRARY_IMPL(scdma_ext, CPU, m)
#define SX_DEFINE_OPS(m) STABLE_TORCH_LIBRARY_FRAGMENT(scdma_ext, m)
#endif

#if defined(__linux__)
#include <sys/mman.h>
#endif

// In the stable ABI since torch 2.13. Its headers offer it only along with checks that print every error.
extern "C" const char* torch_exception_get_what_without_backtrace();

namespace scdma::ops {

#if defined(USE_CUDA)
namespace backend = cuda;
#else
namespace backend = cpu;
#endif

template <class T>
constexpr ScalarType kScalarType = std::is_same_v<T, float>     ? ScalarType::Float
                                   : std::is_same_v<T, double>  ? ScalarType::Double
                                   : std::is_same_v<T, int32_t> ? ScalarType::Int
                                   : std::is_same_v<T, int64_t> ? ScalarType::Long
                                                                : ScalarType::Byte;

class Call {
 public:
  // The op runs on this tensor's device.
  Call(const char* name, const Tensor& leader) : leader_name_(name), leader_(leader) {
    host_.context = this;
    host_.allocate = [](void* call, int64_t bytes) { return static_cast<Call*>(call)->allocate(bytes); };
#if defined(USE_CUDA)
    SX_REQUIRE(leader.is_cuda(), name + " is not on a CUDA device, but another argument is");
    guard_.emplace(leader.get_device_index());
    TORCH_ERROR_CODE_CHECK(aoti_torch_get_current_cuda_stream(leader.get_device_index(), &host_.stream));
#else
    host_.threads = torch::stable::get_num_threads();
    host_.is_interrupted = cpu::is_interrupted;
    host_.parallel = [](int64_t tasks, void (*task)(int64_t, void*), void* closure) {
      torch::stable::parallel_for(0, tasks, 1, [&](int64_t begin, int64_t end) {
        for (int64_t index = begin; index < end; ++index) task(index, closure);
      });
    };
#endif
  }

  Call(const Call&) = delete;

  template <class T>
  const T* input(const char* name, const Tensor& tensor) {
    SX_REQUIRE(tensor.scalar_type() == kScalarType<T>,
               name + " must have dtype " + torch::headeronly::toString(kScalarType<T>) + ", not " +
                   torch::headeronly::toString(tensor.scalar_type()));
    SX_REQUIRE(
        tensor.is_cuda() == leader_.is_cuda() && tensor.get_device_index() == leader_.get_device_index(),
        name + " and " + leader_name_ + " are on different devices");
    try {
      alive_.push_back(tensor.is_contiguous() ? tensor : torch::stable::contiguous(tensor));
    } catch (const std::runtime_error&) {
      throw_torchs_error(std::string("a contiguous copy of ") + name, "pass fewer frames at a time");
    }
    return static_cast<const T*>(alive_.back().const_data_ptr());
  }

  template <class T>
  const T* input(const char* name, const Tensor& tensor, const Shape& shape) {
    require_shape(name, tensor, shape);
    return input<T>(name, tensor);
  }

  template <class T>
  const T* input(const char* name, const std::optional<Tensor>& tensor, const Shape& shape) {
    return tensor ? input<T>(name, *tensor, shape) : nullptr;
  }

  // One row of values, or one for each frame of the batch.
  template <class T>
  EdgeValues<T> edge_values(const Tensor& values, const Batch& batch) {
    const bool per_frame = values.dim() > 1;
    const int64_t edges = Batch("values", values).width;
    return {input<T>("values", values, per_frame ? batch.shape + Shape{edges} : Shape{edges}), per_frame};
  }

  Graph graph(const Tensor& words, int64_t users, int64_t chips, int64_t edges,
              int64_t max_chip_degree = INT32_MAX) {
    const int32_t* data = input<int32_t>("graph", words);
    SX_REQUIRE(words.dim() == 1 && words.numel() > kHeaderWords,
               "graph must be a Signature.graph or a Codebook.graph");
    SX_REQUIRE(
        users > 0 && chips > 0 && edges >= 0 && users < INT32_MAX && chips < INT32_MAX && edges < INT32_MAX,
        "no graph has " + std::to_string(users) + " users, " + std::to_string(chips) + " chips and " +
            std::to_string(edges) + " edges");
    const Graph graph{data, words.numel(), users, chips, edges, max_chip_degree};
    run(CheckGraph{graph});
    return graph;
  }

  template <class T>
  Tensor output(const Shape& shape) const {
    try {
      Tensor tensor = torch::stable::new_empty(leader_, shape, kScalarType<T>);
      if (tensor.is_cpu()) prefer_huge_pages(tensor.mutable_data_ptr(), tensor.numel() * sizeof(T));
      return tensor;
    } catch (const std::runtime_error&) {
      throw_torchs_error(
          "an array " + text_of(shape),
          "memory grows with the iterations that are kept for gradients or all_iterations, with the "
          "frames in a call and with the system, so lower one of these");
    }
  }

  // An output that lives until a backward pass. CUDA's allocator reuses memory by itself.
  template <class T>
  Tensor tape(const Shape& shape) const {
#if !defined(USE_CUDA)
    Shape strides(shape.size());
    int64_t count = 1, bytes = 0;
    bool overflows = false;
    for (size_t i = shape.size(); i-- > 0; overflows |= __builtin_mul_overflow(count, shape[i], &count))
      strides[i] = count;
    if (!overflows && !__builtin_mul_overflow(count, sizeof(T), &bytes) &&
        bytes >= int64_t{cpu::TapeBlock::kSmallest}) {
      if (cpu::TapeBlock* const block = cpu::TapeBlock::take(bytes).release()) {
        prefer_huge_pages(block->data(), bytes);
        return torch::stable::from_blob(
            block->data(), shape, strides, leader_.device(), kScalarType<T>,
            [block](void*) { cpu::TapeBlock::give_back(std::unique_ptr<cpu::TapeBlock>(block)); });
      }
    }
#endif
    return output<T>(shape);
  }

  template <class Job>
  void run(const Job& job) {
    backend::run(host_, job);
  }

 private:
  // Small requests share a block, since a tensor each would take a third of a one-frame call.
  void* allocate(int64_t bytes) {
    constexpr int64_t kAlignment = 64, kLargestShared = 4 << 10, kBlock = 32 << 10;
    if (bytes > kLargestShared) return new_block(bytes);
    bytes = bytes > 0 ? (bytes + kAlignment - 1) / kAlignment * kAlignment : kAlignment;
    if (bytes > spare_bytes_) {
      shared_block_ = new_block(kBlock);
      spare_bytes_ = kBlock;
    }
    spare_bytes_ -= bytes;
    return shared_block_ + spare_bytes_;
  }

  uint8_t* new_block(int64_t bytes) {
    alive_.push_back(output<uint8_t>({bytes}));
    return static_cast<uint8_t*>(alive_.back().mutable_data_ptr());
  }

  // An allocation can also fail for other reasons, such as an earlier fault of the device. `_extension.py`
  // recognises a lack of memory by the message's first words.
  [[noreturn]] static void throw_torchs_error(const std::string& wanted, const char* remedy) {
    const std::string cause = torch_exception_get_what_without_backtrace();
    for (const char* sign : {"out of memory", "allocate memory", "not enough memory", "overflow"}) {
      if (cause.find(sign) == std::string::npos) continue;
      throw std::runtime_error("out of memory for " + wanted + ": " + remedy + ". torch says: " + cause);
    }
    throw std::runtime_error("could not make " + wanted + ": " + cause);
  }

  // With 4 KB pages, a tape's page faults take longer than filling it.
  static void prefer_huge_pages([[maybe_unused]] void* data, [[maybe_unused]] size_t bytes) {
#if defined(MADV_HUGEPAGE)
    constexpr uintptr_t kHugePage = 2 << 20;
    if (bytes < 2 * kHugePage) return;
    const uintptr_t start = reinterpret_cast<uintptr_t>(data), first = (start + kHugePage - 1) & -kHugePage;
    madvise(reinterpret_cast<void*>(first), (start + bytes - first) & -kHugePage, MADV_HUGEPAGE);
#endif
  }

  const char* leader_name_;
  Tensor leader_;
  Host host_{};
#if defined(USE_CUDA)
  std::optional<torch::stable::accelerator::DeviceGuard> guard_;
#endif
  std::vector<Tensor> alive_;
  uint8_t* shared_block_ = nullptr;
  int64_t spare_bytes_ = 0;
};

template <class T>
T* data_of(const Tensor& output) {
  return static_cast<T*>(output.mutable_data_ptr());
}

}  // namespace scdma::ops
