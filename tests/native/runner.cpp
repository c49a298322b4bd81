// Runs the jobs of csrc/jobs with no torch, so that it can be sanitized, emulated or cross-compiled.
//
//   runner INSTRUCTION_SET_INDEX         the CPU kernels
//   runner SHARED_BYTES PROCESSORS       the CUDA kernels, on an emulated device
//
// A request on standard input is a job's name and its fields in order, nested structs flattened. The reply is
// every output array. runner.py is the other end. Each array is an allocation of its exact size.
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <memory>
#include <stdexcept>
#include <string>
#include <thread>
#include <utility>
#include <vector>

#if defined(USE_CUDA)
#include <cuda_runtime.h>

#include "cuda/backend.h"
namespace backend = scdma::cuda;
#else
#include "cpu/backend.h"
#include "cpu/instruction_sets.h"
namespace backend = scdma::cpu;
#endif

using namespace scdma;

namespace {

constexpr int kUnsupported = 77;

class Memory {
 public:
  // All NaN, so that a result that was never written shows.
  void* allocate(int64_t bytes) {
    void* data = nullptr;
    if (posix_memalign(&data, kTileBytes, bytes) != 0) throw std::bad_alloc();
    allocations_.emplace_back(data, &std::free);
    return std::memset(data, 0xFF, bytes);
  }

 private:
  std::vector<std::unique_ptr<void, void (*)(void*)>> allocations_;
};

void read_bytes(void* data, size_t bytes) {
  if (std::fread(data, 1, bytes, stdin) != bytes) throw std::runtime_error("the request ends too soon");
}

template <class T>
T read() {
  T value;
  read_bytes(&value, sizeof value);
  return value;
}

struct Field {
  enum Kind : char { kWhole = 'w', kReal = 'r', kNull = 'n', kInput = 'i', kOutput = 'o' } kind;
  int64_t whole = 0;  // an array's bytes
  double real = 0;
  void* data = nullptr;

  explicit Field(Memory& memory) : kind(read<Kind>()) {
    if (kind == kReal) real = read<double>();
    if (kind != kReal && kind != kNull) whole = read<int64_t>();
    if (kind == kInput || kind == kOutput) data = memory.allocate(whole);
    if (kind == kInput) read_bytes(data, whole);
  }

  // No conversion to a struct, so that braces round a flat list of fields fill nested structs too.
  template <class T>
    requires std::is_arithmetic_v<T> || std::is_pointer_v<T>
  operator T() const {
    const bool fits = std::is_integral_v<T>         ? kind == kWhole
                      : std::is_floating_point_v<T> ? kind == kReal
                                                    : kind == kNull || data;
    if (!fits)
      throw std::runtime_error("a field is of the wrong kind: tests/native/jobs must match csrc/jobs");
    if constexpr (std::is_pointer_v<T>) {
      return static_cast<T>(data);
    } else {
      return kind == kReal ? static_cast<T>(real) : static_cast<T>(whole);
    }
  }
};

// Grows the list of indices until the job takes no more.
template <class Job, size_t... i>
Job job_from(const std::vector<Field>& fields) {
  if constexpr (requires { Job{fields[i]..., fields[0]}; }) {
    return job_from<Job, i..., sizeof...(i)>(fields);
  } else {
    if (fields.size() != sizeof...(i)) {
      throw std::runtime_error("the number of fields is wrong: tests/native/jobs must match csrc/jobs");
    }
    return Job{fields[i]...};
  }
}

void run_job(const Host& host, const std::string& name, const std::vector<Field>& fields) {
#define SX_RUN_IF_NAMED(Job) \
  if (name == #Job) return backend::run(host, job_from<Job>(fields));
#if defined(USE_CUDA)
  SX_FOR_EACH_JOB(SX_RUN_IF_NAMED)
#else
  SX_FOR_EACH_CPU_JOB(SX_RUN_IF_NAMED)
#endif
  SX_RUN_IF_NAMED(CheckGraph)
  throw std::runtime_error("no job is called " + name);
}

void serve(Host host, const std::string& name) {
  Memory memory;
  host.context = &memory;
  host.allocate = [](void* context, int64_t bytes) { return static_cast<Memory*>(context)->allocate(bytes); };
  std::vector<Field> fields;
  for (auto count = read<int64_t>(); count > 0; --count) fields.emplace_back(memory);
  run_job(host, name, fields);
  for (const Field& field : fields) {
    if (field.kind == Field::kOutput) std::fwrite(field.data, 1, field.whole, stdout);
  }
}

void reply_done() {
  std::fputc('\n', stdout);
  std::fflush(stdout);
}

}  // namespace

int main(int count, char** arguments) {
  Host host{};
#if defined(USE_CUDA)
  if (count != 3) return EXIT_FAILURE;
  emulation::device = {std::stoi(arguments[1]), std::stoi(arguments[2])};
  host.stream = emulation::kStream;
#else
  if (count != 2) return EXIT_FAILURE;
  if (std::stoi(arguments[1]) > static_cast<int>(cpu::best_instruction_set())) return kUnsupported;
  cpu::set_instruction_set(std::stoi(arguments[1]));
  host.threads = 3;
  host.parallel = [](int64_t tasks, void (*task)(int64_t, void*), void* closure) {
    std::vector<std::jthread> threads;
    for (int64_t index = 0; index < tasks; ++index) threads.emplace_back(task, index, closure);
  };
#endif
  reply_done();
  for (char name[64]; std::scanf("%63[^\n]", name) == 1 && std::getchar() == '\n'; reply_done()) {
    serve(host, name);
  }
}
