#include "proxy/filters/buffering/spooled_body.hpp"

#include <fcntl.h>

#include <atomic>
#include <cstdlib>

#include "proxy/io/log.hpp"
#include "proxy/io/memory_use.hpp"
#include "proxy/io/socket.hpp"

namespace evenkeel::proxy {
namespace {

// More than this goes to the file. As much again may come while that is being written.
constexpr std::size_t most_in_memory = std::size_t{128} * 1024;
constexpr std::uint64_t spool_source = 0;

std::atomic<std::uint64_t> spooled_bytes{0};  // in all files of the process

Descriptor create_unnamed_file(const std::string& folder) {
  Descriptor file(::open(folder.c_str(), O_TMPFILE | O_RDWR | O_EXCL | O_CLOEXEC, 0600));
  if (file || (errno != EOPNOTSUPP && errno != EISDIR)) return file;
  std::string path = folder + "/evenkeel-XXXXXX";
  file = Descriptor(::mkostemp(path.data(), O_CLOEXEC));
  if (file) ::unlink(path.c_str());
  return file;
}

// Returns an errno value, or zero.
int write_at(const Descriptor& file, std::uint64_t offset, std::string_view bytes) {
  while (!bytes.empty()) {
    const ssize_t written =
        ::pwrite(file.get(), bytes.data(), bytes.size(), static_cast<off_t>(offset));
    if (written <= 0) return written < 0 ? errno : ENOSPC;
    bytes.remove_prefix(static_cast<std::size_t>(written));
    offset += static_cast<std::uint64_t>(written);
  }
  return 0;
}

}  // namespace

// systemd names the service's cache folders, with colons between them.
std::shared_ptr<const config::Spool> resolve_spool(config::Spool spool) {
  for (const char* name : {"CACHE_DIRECTORY", "TMPDIR"}) {
    const char* const value =
        std::getenv(name);  // NOLINT(concurrency-mt-unsafe): nothing sets one by now
    const std::string_view folders = value != nullptr ? value : "";
    if (spool.directory.empty()) spool.directory = folders.substr(0, folders.find(':'));
  }
  if (spool.directory.empty()) spool.directory = "/tmp";
  return std::make_shared<const config::Spool>(std::move(spool));
}

struct SpooledBody::File : offload::OpenFile {
  File() : OpenFile{.source = spool_source, .is_local = true} {}
  File(const File&) = delete;
  ~File() {
    descriptor = {};
    spooled_bytes -= reserved_bytes;
  }

  std::uint64_t reserved_bytes = 0;
};

struct SpooledBody::Write {
  std::string bytes;
  int error = 0;
};

// Freeing a large file's blocks takes a while.
SpooledBody::~SpooledBody() {
  if (write_) io::count_memory(-static_cast<std::ptrdiff_t>(write_->bytes.size()));
  offload::close_later(std::move(file_));
}

bool SpooledBody::has_room() const { return !is_full_ && memory_.size() <= 2 * most_in_memory; }

void SpooledBody::append(std::string_view data) {
  memory_.append(data);
  spill();
}

void SpooledBody::spill() {
  const std::size_t bytes = memory_.size();
  if (bytes <= most_in_memory || write_ || is_full_) return;
  if (spooled_bytes.fetch_add(bytes) + bytes > settings_->total_bytes) {
    spooled_bytes -= bytes;
    return give_up_spilling("it has reached spool.total_bytes");
  }
  if (!file_) file_ = std::make_shared<File>();
  file_->reserved_bytes += bytes;
  write_ = std::make_shared<Write>(Write{std::string(memory_.view())});
  io::count_memory(static_cast<std::ptrdiff_t>(bytes));
  // The file is read only after its first write has ended.
  writing_.start(
      offload::Work::disk, spool_source, woken_,
      [file = file_, write = write_, settings = settings_, offset = memory_start_ - file_start_] {
        if (offset == 0) file->descriptor = create_unnamed_file(settings->directory);
        if (offset == 0 && io::is_scarce(file->descriptor)) {  // the last are for connections
          file->descriptor = {};
          errno = EMFILE;
        }
        write->error = file->descriptor ? write_at(file->descriptor, offset, write->bytes) : errno;
      });
}

void SpooledBody::poll() {
  const offload::Job::Status status = writing_.poll();
  if (!write_ || status == offload::Job::Status::running) return;
  const std::shared_ptr<Write> write = std::move(write_);
  io::count_memory(-static_cast<std::ptrdiff_t>(write->bytes.size()));
  if (status == offload::Job::Status::failed) return give_up_spilling("the disk is too slow");
  if (write->error != 0) return give_up_spilling(log::reason(write->error));
  memory_.consume(write->bytes.size());
  memory_.trim();
  memory_start_ += write->bytes.size();
  spill();
}

void SpooledBody::give_up_spilling(std::string_view why) {
  static log::Throttle throttle;
  throttle.warning(Clock::now(), "cannot spool a body to {}, so it is streamed: {}",
                   settings_->directory, why);
  is_full_ = true;
  if (woken_ != nullptr) woken_->wake();
}

std::optional<std::string_view> SpooledBody::read(std::uint64_t offset, std::size_t most) {
  using Result = offload::FileReader::Result;
  if (offset >= memory_start_) return memory_.view().substr(offset - memory_start_, most);
  const Result result = reader_.read(file_, offset - file_start_,
                                     std::min<std::uint64_t>(most, memory_start_ - offset), woken_);
  if (result == Result::pending) return std::string_view();
  return result == Result::data ? std::optional(reader_.data()) : std::nullopt;
}

// A file is given up only as a whole.
void SpooledBody::discard_before(std::uint64_t offset) {
  if (write_ || offset < memory_start_) return;
  offload::close_later(std::move(file_));
  memory_.consume(offset - memory_start_);
  memory_.trim();
  file_start_ = memory_start_ = offset;
  is_full_ = is_full_ && !memory_.empty();
}

std::size_t SpooledBody::held_bytes() const {
  return memory_.capacity() + reader_.held_bytes() + (write_ ? write_->bytes.size() : 0);
}

}  // namespace evenkeel::proxy
