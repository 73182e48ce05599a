#pragma once

#include <string>

#include "proxy/http/http2/framer.hpp"
#include "proxy/upstream/back.hpp"

namespace evenkeel::proxy::upstream {

// An HTTP/2 connection to a backend, which the requests of one worker share. It owns itself.
class Link final : public Connection, private http2::Framer::Owner {
 public:
  // A request on the link, or waiting for it to open.
  class Rider {
   public:
    // The link has opened, or has confirmed a stream.
    virtual void link_changed() = 0;
    // The rider has been taken off, and the link is about to be destroyed.
    virtual void link_lost(Dialer::Progress if_unopened, const std::string& why) = 0;

    io::ListHook link_hook;

   protected:
    ~Rider() = default;
  };

  // Puts the rider on a link that has room for it, which may be a new one.
  static Link& board(Rider& rider, const Call& call, const Destination& destination);
  void leave(Rider& rider);
  ~Link() override;

  // Only once the backend's settings have come, so that its limit on streams is known.
  bool is_open() const { return state_ == State::open; }
  bool is_overbooked() const;
  // Counts the addresses that it has given up on.
  unsigned redials() const { return redials_; }
  bool connect_elsewhere();

  http2::Framer& framer() { return framer_; }
  const std::string& complaint() const { return complaint_; }  // nghttp2's latest
  bool has_sent(std::int32_t stream) const { return stream <= last_sent_; }
  // The backend has answered a probe that followed the stream, so it will not now turn it down.
  bool has_confirmed(std::int32_t stream) const { return stream <= last_confirmed_; }
  void ask_to_confirm(std::int32_t stream);

 private:
  enum class State : std::uint8_t { dialing, greeting, open };

  Link(const Call& call, const Destination& destination);

  void run() override;
  void expire() override;
  void on_frame_received(const nghttp2_frame& frame) override;
  void on_frame_sent(const nghttp2_frame& frame) override;
  void on_error(std::string_view message) override;

  bool has_room() const;
  std::uint32_t& stream_limit() const;
  bool dial();
  void listen_for_life();
  void probe();
  void lose(Dialer::Progress if_unopened, const std::string& why);

  http2::Framer framer_;
  io::List<Rider, &Rider::link_hook> riders_;
  std::size_t worker_;
  std::size_t rider_count_ = 0;
  Duration pooled_idle_;
  std::optional<Time> silent_since_;  // while it owed something
  std::string complaint_;
  std::int32_t last_sent_ = 0;
  std::int32_t last_probed_ = 0;
  std::int32_t last_confirmed_ = 0;
  std::int32_t last_to_confirm_ = 0;
  unsigned redials_ = 0;
  unsigned pings_in_silence_ = 0;  // since the backend last sent a head or data
  State state_ = State::dialing;
  bool is_acknowledged_ = false;
  bool is_probing_ = false;
};

}  // namespace evenkeel::proxy::upstream
