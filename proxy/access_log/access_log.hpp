#pragma once

#include "config/settings.hpp"
#include "proxy/access_log/record.hpp"
#include "proxy/io/log_writer.hpp"

namespace evenkeel::proxy {

// One line for each request. No call waits for the file, and nor does the destructor.
class AccessLog {
 public:
  using DropCount = log::Writer::DropCount;

  // Throws std::system_error if the file cannot be opened.
  AccessLog(const config::AccessLog& settings, DropCount dropped);

  bool is_for(const config::AccessLog& settings) const;
  void write(const AccessRecord& record);
  void reopen();

 private:
  config::AccessLog settings_;
  log::Writer writer_;
};

}  // namespace evenkeel::proxy
