#pragma once

#include <nghttp2/nghttp2.h>

namespace evenkeel::proxy::http2 {

// nghttp2 asks for dozens of small pieces for each request. These are the thread's recycled blocks.
nghttp2_mem* recycling_allocator();

}  // namespace evenkeel::proxy::http2
