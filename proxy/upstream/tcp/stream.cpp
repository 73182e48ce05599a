#include "proxy/upstream/tcp/stream.hpp"

namespace evenkeel::proxy::upstream {
namespace {

class TcpStream final : public UpstreamStream {
 public:
  TcpStream(const StreamOptions& options, const Destination& destination)
      : user_(options.user),
        connection_(options.connections, destination, &options.user, config::Protocol::http1) {}

  // Unless both sides ended in good order, the backend must not think that its client did.
  ~TcpStream() override {
    if (reading_ != Reading::nothing_yet && !is_half_closed_) connection_.abort();
  }

  Dialer::Progress connect() override {
    const Dialer::Progress progress = connection_.dialer().advance();
    if (progress == Dialer::Progress::connected) stream().socket().keep_alive();
    return progress;
  }
  bool connect_elsewhere() override { return connection_.dialer().try_next_address(); }
  std::string failure() const override {
    return reading_ == Reading::nothing_yet ? connection_.dialer().failure()
                                            : "it reset the connection";
  }

  void send_body(std::string_view data) override {
    stream().write(data);
    stream().flush_soon();
  }
  void send_end(const http::Fields& /*trailers*/) override { is_ending_ = true; }
  void flush() override {
    connection_.flush();
    if (is_ending_) is_half_closed_ = stream().finish();
  }
  Stream* bare_stream() override { return &stream(); }

  std::size_t backlog() const override { return stream().backlog(); }
  bool listens() const override { return !stream().socket().broken(); }
  std::uint64_t sent() const override { return stream().sent(); }
  Duration time_since_last_sent() const override {
    return stream().socket().time_since_last_sent();
  }

  std::size_t held_bytes() const override { return stream().held_bytes(); }

  UpstreamEvent receive(const ReadTarget& target) override {
    if (reading_ == Reading::nothing_yet) {
      reading_ = Reading::between_rounds;
      return {UpstreamEvent::Kind::connected};
    }
    if (std::exchange(reading_, Reading::between_rounds) == Reading::in_round) {
      stream().input().clear();
      if (stream().readable()) user_.wake();
      return {};
    }
    const bool splices = target.sink != nullptr && stream().should_splice_to(*target.sink);
    // A modest read is enough to tell whether the rest should be spliced.
    const bool may_splice = target.sink != nullptr && stream().can_splice_to(*target.sink);
    const io::Transfer transfer = splices
                                      ? connection_.splice(*target.sink, UINT64_MAX, *target.pipe)
                                      : connection_.read(may_splice ? modest_read : target.room);
    if (transfer.flow == io::Flow::moved) {
      reading_ = Reading::in_round;
      if (splices) return {.kind = UpstreamEvent::Kind::spliced, .spliced = transfer.bytes};
      return {UpstreamEvent::Kind::data, stream().input().view()};
    }
    stream().input().clear();
    target.trailers.clear();
    if (transfer.flow == io::Flow::blocked) return {};
    return {transfer.flow == io::Flow::ended ? UpstreamEvent::Kind::end
                                             : UpstreamEvent::Kind::broken};
  }

 private:
  enum class Reading : std::uint8_t { nothing_yet, between_rounds, in_round };

  Stream& stream() { return connection_.stream(); }
  const Stream& stream() const { return connection_.stream(); }

  io::Task& user_;
  Connection connection_;
  Reading reading_ = Reading::nothing_yet;
  bool is_ending_ = false;
  bool is_half_closed_ = false;
};

}  // namespace

std::unique_ptr<UpstreamStream> open_tcp(const StreamOptions& options,
                                         const Destination& destination) {
  return std::make_unique<TcpStream>(options, destination);
}

}  // namespace evenkeel::proxy::upstream
