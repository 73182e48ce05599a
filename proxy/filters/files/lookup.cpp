#include "proxy/filters/files/lookup.hpp"

#include <fcntl.h>
#include <linux/magic.h>
#include <linux/openat2.h>
#include <sys/syscall.h>
#include <sys/vfs.h>

#include <filesystem>

#include "balancer/hashing/stable_hash.hpp"
#include "config/media_types.hpp"
#include "proxy/routing/normalisations.hpp"

namespace evenkeel::proxy {
namespace {

// Without O_NONBLOCK, opening a FIFO would wait for a writer.
constexpr unsigned read_flags = O_RDONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC;
constexpr unsigned folder_flags = O_PATH | O_DIRECTORY | O_CLOEXEC;

// A failure is its errno value, negated.
Descriptor opened(long result) {
  return Descriptor(result >= 0 ? static_cast<int>(result) : -errno);
}

Descriptor open_resolving(int folder, const char* path, unsigned flags, std::uint64_t resolve) {
  const open_how how{.flags = flags, .resolve = resolve};
  return opened(::syscall(SYS_openat2, folder, path, &how, sizeof(how)));
}

// Without openat2(2), or for an absolute link, which that refuses. The links are resolved first,
// and then each step refuses a link, so one that is planted meanwhile leads nowhere.
Descriptor open_step_by_step(const std::string& root, const std::string& path) {
  namespace fs = std::filesystem;
  std::error_code error;
  const fs::path real_root = fs::canonical(root, error);
  const fs::path real = error ? fs::path() : fs::canonical(real_root / path, error);
  if (error) return Descriptor(-error.value());
  const fs::path below = real.lexically_relative(real_root);
  if (below.empty() || *below.begin() == "..") return Descriptor(-ENOENT);

  Descriptor at = opened(::open(real_root.c_str(), folder_flags));
  for (const fs::path& step : below.parent_path()) {
    if (at) at = opened(::openat(at.get(), step.c_str(), folder_flags | O_NOFOLLOW));
  }
  if (!at) return at;
  return opened(::openat(at.get(), below.filename().c_str(), read_flags | O_NOFOLLOW));
}

// On any other, even a file that is in the kernel's caches may be opened by asking a server.
bool is_on_local_disk(const std::string& path) {
  constexpr auto local =
      std::to_array<std::uint32_t>({EXT4_SUPER_MAGIC, XFS_SUPER_MAGIC, BTRFS_SUPER_MAGIC,
                                    F2FS_SUPER_MAGIC, TMPFS_MAGIC, OVERLAYFS_SUPER_MAGIC});
  struct statfs system{};
  return ::statfs(path.c_str(), &system) == 0 &&
         std::ranges::count(local, static_cast<std::uint32_t>(system.f_type)) > 0;
}

FoundFile failure_of(const Descriptor& failed) {
  constexpr std::array absent{ENOTDIR, ELOOP, ENAMETOOLONG, ENXIO, ENODEV, EINVAL, EILSEQ};
  return {std::ranges::count(absent, -failed.get()) > 0 ? ENOENT : -failed.get()};
}

}  // namespace

std::optional<std::string> file_path_of(std::string_view normal_path) {
  if (!normal_path.starts_with('/')) return std::nullopt;
  std::string path;
  while (!normal_path.empty()) {
    normal_path.remove_prefix(1);
    const std::string_view escaped = normal_path.substr(0, normal_path.find('/'));
    normal_path.remove_prefix(escaped.size());
    if (!path.empty() && !path.ends_with('/')) path += '/';
    const std::size_t start = path.size();
    decode_escapes(escaped, path);
    const std::string_view name = std::string_view(path).substr(start);
    if ((name.starts_with('.') && name != ".well-known") ||
        name.find_first_of({"/\0", 2}) != std::string_view::npos) {
      return std::nullopt;
    }
  }
  return path;
}

FileRoot::FileRoot(std::shared_ptr<const config::Files> settings)
    : settings_(std::move(settings)),
      source_(balancer::hash_text(settings_->root, 0)),
      is_local_(is_on_local_disk(settings_->root)) {}

FoundFile FileRoot::find_cached(const FileQuery& query, Time turn) const {
  // The requests of one turn were all waiting when it began, so they can share a look at the root.
  struct Recent {
    std::string path;
    Time turn;
    Descriptor folder;
  };
  thread_local Recent root;
  if (!is_local_) return {EAGAIN};
  if (root.turn != turn || root.path != settings_->root) {
    root.path = settings_->root;
    root.turn = turn;
    root.folder = open_resolving(AT_FDCWD, root.path.c_str(), folder_flags, RESOLVE_CACHED);
  }
  return root.folder ? find_in({root.folder.get(), false}, query) : FoundFile{EAGAIN};
}

FoundFile FileRoot::find(const FileQuery& query) const {
  const Descriptor root = opened(::open(settings_->root.c_str(), folder_flags));
  return root ? find_in({root.get(), true}, query) : failure_of(root);
}

FoundFile FileRoot::find_in(const Folder& root, const FileQuery& query) const {
  const bool names_folder = query.path.empty() || query.path.ends_with('/');
  FoundFile found = names_folder ? FoundFile{EISDIR} : open_variant(root, query.path, query);
  if (found.error == EISDIR && query.may_use_index) {
    found = open_variant(root, query.path + (names_folder ? "" : "/") + settings_->index, query);
    found.is_index = true;
  }
  if ((found.error == ENOENT || found.error == EISDIR) && !settings_->fallback.empty()) {
    found = open_variant(root, settings_->fallback, query);
  }
  if (found.error == EISDIR) found.error = ENOENT;
  return found;
}

FoundFile FileRoot::open_variant(const Folder& root, const std::string& path,
                                 const FileQuery& query) const {
  FoundFile found = open_regular(root, path);
  if (found.error != 0) return found;
  for (const Precompressed* variant : query.variants) {
    if (variant == nullptr) break;
    FoundFile compressed = open_regular(root, path + std::string(variant->suffix));
    if (compressed.error == EAGAIN && !root.may_block) return compressed;
    if (compressed.error != 0) continue;
    found = std::move(compressed);
    found.coding = variant->coding;
    break;
  }
  found.type = config::media_type_of(path).value_or("application/octet-stream");
  return found;
}

FoundFile FileRoot::open_regular(const Folder& root, const std::string& path) const {
  Descriptor descriptor = open_below(root, path);
  if (!descriptor) return failure_of(descriptor);
  struct stat status{};
  if (::fstat(descriptor.get(), &status) != 0) return {errno};
  if (!S_ISREG(status.st_mode)) return {S_ISDIR(status.st_mode) ? EISDIR : ENOENT};
  // It may be on another mount than the root.
  struct stat root_status{};
  const bool is_local =
      !root.may_block || (is_local_ && ::fstat(root.descriptor, &root_status) == 0 &&
                          root_status.st_dev == status.st_dev);
  return {.file = std::make_shared<offload::OpenFile>(
              offload::OpenFile{std::move(descriptor), source_, is_local, status})};
}

Descriptor FileRoot::open_below(const Folder& root, const std::string& path) const {
  const std::uint64_t confined = settings_->follow_symlinks ? 0 : RESOLVE_BENEATH;
  if (!root.may_block) {
    Descriptor file = open_resolving(root.descriptor, path.c_str(), read_flags,
                                     confined | RESOLVE_CACHED | RESOLVE_NO_XDEV);
    return file || file.get() == -ENOENT ? std::move(file) : Descriptor(-EAGAIN);
  }
  if (confined == 0) return opened(::openat(root.descriptor, path.c_str(), read_flags));
  Descriptor file = open_resolving(root.descriptor, path.c_str(), read_flags, confined);
  // A sandbox that does not know the call may say EPERM.
  constexpr std::array undecided{ENOSYS, EPERM, EXDEV, EAGAIN};
  if (std::ranges::count(undecided, -file.get()) == 0) return file;
  return open_step_by_step(settings_->root, path);
}

}  // namespace evenkeel::proxy
