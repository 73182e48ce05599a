#include "proxy/offload/file_reader.hpp"

#include <sys/uio.h>

namespace evenkeel::proxy::offload {
namespace {

ssize_t read_at(const OpenFile& file, std::uint64_t offset, std::span<char> into, int flags) {
  const iovec part{into.data(), into.size()};
  return ::preadv2(file.descriptor.get(), &part, 1, static_cast<off_t>(offset), flags);
}

}  // namespace

// Its ctime says nothing: that also moves when another file is renamed over it.
bool OpenFile::has_changed() const {
  struct stat now{};
  return status && (::fstat(descriptor.get(), &now) != 0 || now.st_size != status->st_size ||
                    now.st_mtim.tv_sec != status->st_mtim.tv_sec ||
                    now.st_mtim.tv_nsec != status->st_mtim.tv_nsec);
}

bool OpenFile::is_cached(std::uint64_t offset) const {
  char byte = 0;
  return is_local && read_at(*this, offset, {&byte, 1}, RWF_NOWAIT) == 1;
}

void close_later(std::shared_ptr<const OpenFile> file) {
  if (!file) return;
  const std::uint64_t source = file->source;
  submit(Work::disk, source, [last = std::move(file)] {});
}

FileReader::Result FileReader::read(const std::shared_ptr<const OpenFile>& file,
                                    std::uint64_t offset, std::size_t most, io::Task* woken) {
  const Job::Status status = job_.poll();
  if (status == Job::Status::running) return Result::pending;
  if (status == Job::Status::failed) return Result::failed;
  if (status == Job::Status::done && slow_read_->offset == offset) return slow_read_->result;
  release();

  if (file->is_local) {
    const ssize_t bytes = read_at(*file, offset, buffer_.prepare(most).first(most), RWF_NOWAIT);
    if (bytes > 0) {
      buffer_.commit(static_cast<std::size_t>(bytes));
      return file->has_changed() ? Result::changed : Result::data;
    }
    buffer_.clear();
  }
  slow_read_ = std::make_shared<SlowRead>(SlowRead{offset});
  slow_bytes_ = most;
  job_.start(Work::disk, file->source, woken, [file, most, slow = slow_read_] {
    slow->bytes.resize(most);
    const ssize_t bytes = read_at(*file, slow->offset, slow->bytes, 0);
    slow->bytes.resize(static_cast<std::size_t>(std::max<ssize_t>(bytes, 0)));
    if (bytes > 0) slow->result = Result::data;
    if (file->has_changed()) slow->result = Result::changed;
  });
  return Result::pending;
}

void FileReader::release() {
  buffer_.clear();
  if (is_pending()) return;
  slow_read_.reset();
  slow_bytes_ = 0;
}

}  // namespace evenkeel::proxy::offload
