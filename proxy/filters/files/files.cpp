// `files`.

#include "config/path.hpp"
#include "config/text.hpp"
#include "proxy/filters/catalogue.hpp"
#include "proxy/filters/files/lookup.hpp"
#include "proxy/http/conditional.hpp"
#include "proxy/http/content_coding.hpp"
#include "proxy/http/syntax.hpp"
#include "proxy/io/log.hpp"
#include "proxy/io/socket.hpp"

namespace evenkeel::proxy {
namespace {

constexpr ExchangeError file_changed{.reason = "file_changed"};
constexpr ExchangeError file_unreadable{.reason = "disk_error"};

constexpr std::uint64_t least_sendfile = std::uint64_t{64} * 1024;
constexpr std::uint64_t most_sendfile = std::uint64_t{2} << 20U;  // in one turn
// The kernel sends a file's pages as they are when they leave, which may be after the last look at
// the file. One that was written this lately is likely to be written again, so it is copied.
constexpr std::time_t least_sendfile_age = 5;  // seconds
// A client with more files than this under way leaves the last descriptors to others.
constexpr unsigned modest_file_count = 8;

std::array<const Precompressed*, 3> variants_for(const http::Fields& request) {
  static constexpr std::array<Precompressed, 3> all{
      {{"zstd", ".zst"}, {"br", ".br"}, {"gzip", ".gz"}}};
  std::array<unsigned, 3> weights{};
  std::ranges::transform(all, weights.begin(), [&](const Precompressed& one) {
    return http::weight_of_coding(request, one.coding);
  });
  std::array<const Precompressed*, 3> variants{};
  for (const Precompressed*& variant : variants) {
    auto* const best = std::ranges::max_element(weights);
    if (std::exchange(*best, 0) > 0)
      variant = &all.at(static_cast<std::size_t>(best - weights.begin()));
  }
  return variants;
}

// Replicas that have the same file give the same one.
std::string_view etag_of(const struct stat& status, std::string_view coding, io::Arena& arena) {
  const auto hex = [](auto number) { return http::Digits(static_cast<std::uint64_t>(number), 16); };
  return arena.keep("\"", hex(status.st_mtim.tv_sec), ".", hex(status.st_mtim.tv_nsec), "-",
                    hex(status.st_size), coding.empty() ? "" : "-", coding, "\"");
}

// So that the links in a folder's index are relative to the folder.
Step redirect_to_folder(RequestContext& context, std::string_view path) {
  std::string location(path);
  for (std::size_t at = 0; (at = location.find('\\', at)) != std::string::npos;)
    location.replace(at, 1, "%5C");
  const std::string_view query = context.head.query();
  context.respond_with_cause(301, "see the Location header");
  context.response->head.fields.emplace_back(
      "Location", context.arena.keep(location, query.empty() ? "/" : "/?", query));
  context.response->answer = metrics::Answer::redirect;
  return Step::respond;
}

// What the route does with a request for which it has no file.
Step without_file(RequestContext& context, int error) {
  if (error == ENOENT)
    return context.pool != nullptr ? Step::next : context.refuse(Error::file_not_found);
  static log::Throttle throttle;
  throttle.warning(Clock::now(), "cannot open {} in {}: {}", config::quote(context.file.path),
                   context.route()->files->root, log::reason(error));
  if (error == EACCES || error == EPERM) return context.refuse(Error::file_forbidden);
  return context.refuse(error == EMFILE || error == ENFILE ? Error::out_of_descriptors
                                                           : Error::disk_error);
}

class FilesFilter final : public Filter {
 public:
  FilesFilter(const std::shared_ptr<const FileRoot>& root, const Client& client)
      : root_(root), client_(client) {}
  ~FilesFilter() override { close_file(); }

  Step on_request(RequestContext& context) override {
    using Status = offload::Job::Status;
    const Status status = lookup_.poll();
    if (status == Status::idle) return begin(context);
    if (status == Status::running) return Step::pause;
    return status == Status::done ? serve(context, std::move(*found_))
                                  : without_file(context, ETIMEDOUT);
  }

  void on_wake(RequestContext& context) override {
    BodySink* const client = left_ > 0 ? context.response_body : nullptr;
    if (client == nullptr) return;
    std::uint64_t room = client->room();
    if (room == 0) return;
    if (left_ >= least_sendfile && client->takes_files() && may_send_without_copy()) {
      if (send_without_copy(*client) && left_ > 1) return context.wake();
      room = congestion_bytes;  // what then waits in the stream makes it wait for the client
    }
    send_copy(context, *client, std::min(room, left_));
  }

  std::size_t held_bytes() const override { return reader_.held_bytes(); }

 private:
  void close_file() {
    if (!file_) return;
    --client_.open_files;
    if (!file_->is_local) offload::close_later(std::move(file_));
    file_.reset();
  }

  Step begin(RequestContext& context) {
    const http::RequestHead& head = context.head;
    const bool fetches = head.method == "GET" || head.method == "HEAD";
    if (context.pool != nullptr &&
        (!fetches || http::starts_ignoring_case(head.upgrade, "websocket")))
      return Step::next;
    if (!fetches) {
      context.refuse(Error::method_not_allowed);
      context.response->head.fields.emplace_back("Allow", "GET, HEAD");
      return Step::respond;
    }
    auto path = file_path_of(context.file.path);
    if (!path) return without_file(context, ENOENT);
    FileQuery query{std::move(*path), context.file.may_use_index};
    if (context.route()->files->precompressed) query.variants = variants_for(head.fields);

    FoundFile found = root_->find_cached(
        query, context.exchange != nullptr ? context.exchange->now() : Clock::now());
    if (found.error != EAGAIN) return serve(context, std::move(found));
    found_ = std::make_shared<FoundFile>();
    lookup_.start(
        offload::Work::disk, root_->source(), context.exchange,
        [root = root_, query = std::move(query), into = found_] { *into = root->find(query); });
    return Step::pause;
  }

  Step serve(RequestContext& context, FoundFile found) {
    if (found.error != 0) return without_file(context, found.error);
    file_ = std::move(found.file);
    if (++client_.open_files > modest_file_count && io::is_scarce(file_->descriptor)) {
      close_file();
      return without_file(context, EMFILE);
    }
    if (found.is_index && !context.route()->rewrite) {
      std::string scratch;
      const std::string_view path = config::normalise_path(context.head.path(), scratch);
      if (!path.ends_with('/')) return redirect_to_folder(context, path);
    }
    io::Arena& arena = context.arena;
    const struct stat& status = *file_->status;
    const http::Representation whole{etag_of(status, found.coding, arena),
                                     std::min(status.st_mtim.tv_sec, std::time(nullptr)),
                                     static_cast<std::uint64_t>(status.st_size)};
    const http::Selection part = http::select_part(context.head, whole);
    const bool has_content = part.status < 300;
    part.status >= 400
        ? context.respond_with_cause(part.status, "the file does not fit the request's conditions")
        : context.respond(part.status, found.type, "");

    LocalResponse& response = *context.response;
    http::Fields& fields = response.head.fields;
    response.answer = metrics::Answer::file;
    fields.emplace_back("ETag", whole.etag);
    fields.emplace_back("Last-Modified", http::format_date(whole.modified, arena));
    if (context.route()->files->precompressed) http::add_vary_accept_encoding(fields);
    if (part.status == 416)
      fields.emplace_back("Content-Range", arena.keep("bytes */", http::Digits(whole.size)));
    if (!has_content) return Step::respond;

    fields.emplace_back("Accept-Ranges", "bytes");
    if (!found.coding.empty()) fields.emplace_back("Content-Encoding", found.coding);
    if (part.status == 206) {
      fields.emplace_back("Content-Range", arena.keep("bytes ", http::Digits(part.offset), "-",
                                                      http::Digits(part.offset + part.length - 1),
                                                      "/", http::Digits(whole.size)));
    }
    response.head.content_length = left_ = part.length;
    response.head.framing = left_ > 0 ? http::Framing::length : http::Framing::none;
    response.is_streamed = true;
    offset_ = part.offset;
    uses_sendfile_ = whole.modified <= std::time(nullptr) - least_sendfile_age;
    return Step::respond;
  }

  std::uint64_t sendfile_bytes() const { return std::min(left_ - 1, most_sendfile); }

  // sendfile(2) would wait for the disk. A miss is final, since the probe itself fetches its page,
  // which then says nothing of those before it.
  bool may_send_without_copy() {
    uses_sendfile_ = uses_sendfile_ && file_->is_cached(offset_) &&
                     file_->is_cached(offset_ + sendfile_bytes() - 1) && !file_->has_changed();
    return uses_sendfile_ && !reader_.is_pending();
  }

  // Returns whether the client took all that it was offered. The last byte is always copied, after
  // a look at the file, so that one that was written to meanwhile never arrives as if it were
  // whole.
  bool send_without_copy(BodySink& client) {
    const std::uint64_t bytes = sendfile_bytes();
    const std::size_t sent = client.send_file(file_->descriptor.get(), offset_, bytes);
    offset_ += sent;
    left_ -= sent;
    return sent == bytes;
  }

  void send_copy(RequestContext& context, BodySink& client, std::size_t most) {
    using Result = offload::FileReader::Result;
    const Result result = reader_.read(file_, offset_, most, context.exchange);
    if (result == Result::pending) return;
    if (result != Result::data) {
      left_ = 0;
      return context.abort(result == Result::changed ? file_changed : file_unreadable);
    }
    offset_ += reader_.data().size();
    left_ -= reader_.data().size();
    client.write(reader_.data());
    reader_.release();
    if (left_ > 0) return context.wake();
    close_file();
    http::Fields no_trailers;
    client.end(no_trailers);
  }

  const std::shared_ptr<const FileRoot>& root_;  // the factory's
  const Client& client_;
  std::shared_ptr<FoundFile> found_;
  offload::Job lookup_;
  std::shared_ptr<const offload::OpenFile> file_;
  offload::FileReader reader_;
  std::uint64_t offset_ = 0;
  std::uint64_t left_ = 0;
  bool uses_sendfile_ = false;
};

}  // namespace

FilterFactory make_files_filter(FilterSetup& setup) {
  if (!setup.route.files) return nullptr;
  return [root = std::make_shared<const FileRoot>(setup.route.files)](RequestContext& context) {
    return std::make_unique<FilesFilter>(root, context.request.client);
  };
}

}  // namespace evenkeel::proxy
