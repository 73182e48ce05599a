#pragma once

#include "config/loader.hpp"
#include "config/route.hpp"
#include "config/values/value.hpp"

namespace evenkeel::config {

// Reads `routes` and `error_pages` of the file's top level, and adds the routes that listeners
// imply. The listeners and the pools have been read. It reads `admin`'s password file too, and
// looks for the spool's folder.
void read_routes(const Section& top, const Surroundings& surroundings, Settings& settings,
                 Problems& problems);

// These compare the parts of a file that has no other problem.

// Refuses what only HTTP could use where there is none, and sets `reads_sni`.
void settle_tcp(const Section& top, Settings& settings, Problems& problems);
void warn_of_unreachable_routes(const Settings& settings, Problems& problems);
void warn_of_weak_access_rules(const Settings& settings, Problems& problems);
void warn_of_unused_pages(const Section& top, const Settings& settings);
void warn_of_shared_cookies(const Section& top, const Settings& settings);

}  // namespace evenkeel::config
