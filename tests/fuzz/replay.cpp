// Takes libFuzzer's place in an ordinary build: gives the target each file of a folder, whole and
// cut short at every length.

#include <cstdint>
#include <cstdio>
#include <filesystem>
#include <fstream>
#include <iterator>
#include <vector>

// NOLINTNEXTLINE(readability-identifier-naming): libFuzzer's name
extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size);

int main(int argc, char** argv) {
  std::error_code error;
  if (argc != 2 || !std::filesystem::is_directory(argv[1], error) ||
      std::filesystem::is_empty(argv[1], error)) {
    std::fputs("give one folder that holds seeds\n", stderr);
    return 2;
  }
  for (const auto& entry : std::filesystem::directory_iterator(argv[1], error)) {
    std::fprintf(stderr, "%s\n", entry.path().c_str());
    std::ifstream file(entry.path(), std::ios::binary);
    if (!file) return 1;
    std::vector<std::uint8_t> seed(std::istreambuf_iterator<char>(file), {});
    for (; !seed.empty(); seed.pop_back()) {
      // A copy of the exact size, so that AddressSanitizer sees a read past its end.
      const std::vector<std::uint8_t> input(seed.begin(), seed.end());
      LLVMFuzzerTestOneInput(input.data(), input.size());
    }
  }
  return error ? 1 : 0;
}
