#include "metrics/exposition.hpp"

#include <algorithm>

#include "metrics/process.hpp"

namespace evenkeel::metrics {
namespace {

constexpr std::size_t piece_bytes = std::size_t{256} * 1024;

template <typename Subject>
struct Metric {
  Heading heading;
  void (*write)(Family&, const Subject&);
};

using Backend = const BackendReport&;
using Pool = const PoolReport&;

constexpr auto backend_metrics = std::to_array<Metric<BackendReport>>({
    {counter("evenkeel_backend_requests_total", "Responses received, by status class."),
     [](Family& out, Backend it) { out.add_each("code", status_classes, it.counts.requests); }},
    {counter("evenkeel_backend_failures_total", "Attempts that failed, by reason."),
     [](Family& out, Backend it) { out.add_each("reason", failure_names, it.counts.failures); }},
    {counter("evenkeel_backend_abandoned_total", "Attempts whose client left before any answer."),
     [](Family& out, Backend it) { out.add(it.counts.abandoned); }},
    {histogram("evenkeel_backend_response_seconds",
               "Time from picking the backend to the head of its response, or to giving up."),
     [](Family& out, Backend it) {
       out.add_histogram(it.counts.latencies, it.counts.latency_microseconds);
     }},
    {gauge("evenkeel_backend_in_flight", "Requests and tunnels in flight: the load."),
     [](Family& out, Backend it) { out.add(it.in_flight); }},
    {gauge("evenkeel_backend_in_flight_limit", "The most that may be in flight, set or learnt."),
     [](Family& out, Backend it) { out.add(it.in_flight_limit); }},
    {gauge("evenkeel_backend_up", "1 if resolved, passing its checks and not ejected."),
     [](Family& out, Backend it) { out.add(it.up); }},
    {gauge("evenkeel_backend_weight", "The configured weight."),
     [](Family& out, Backend it) { out.add(it.weight); }},
    {gauge("evenkeel_backend_draining", "1 if set to drain, or removed and finishing."),
     [](Family& out, Backend it) { out.add(it.drain); }},
    {gauge("evenkeel_backend_backup", "1 if it serves only when no other can."),
     [](Family& out, Backend it) { out.add(it.backup); }},
    {gauge("evenkeel_backend_connections", "Open connections, busy and pooled."),
     [](Family& out, Backend it) { out.add(it.counts.connections); }},
    {gauge("evenkeel_backend_key_share", "The fraction of all keys that it owns now."),
     [](Family& out, Backend it) { out.add(it.key_share); }},
    {counter("evenkeel_backend_sent_bytes_total", "Bytes sent, heads included."),
     [](Family& out, Backend it) { out.add(it.counts.sent_bytes); }},
    {counter("evenkeel_backend_received_bytes_total", "Bytes received, heads included."),
     [](Family& out, Backend it) { out.add(it.counts.received_bytes); }},
    {counter("evenkeel_backend_ejections_total", "Times that it was ejected."),
     [](Family& out, Backend it) { out.add(it.counts.ejections); }},
});

constexpr auto pool_metrics = std::to_array<Metric<PoolReport>>({
    {gauge("evenkeel_pool_available_backends", "Backends that are up and not draining."),
     [](Family& out, Pool it) {
       out.add(
           std::ranges::count_if(it.backends, [](Backend one) { return one.up && !one.drain; }));
     }},
    {counter("evenkeel_pool_retries_total", "Attempts made because an earlier one failed."),
     [](Family& out, Pool it) { out.add(it.counts.retries); }},
    {counter("evenkeel_pool_retries_denied_total",
             "Retries not made because the budget was spent."),
     [](Family& out, Pool it) { out.add(it.counts.retries_denied); }},
    {gauge("evenkeel_pool_queued", "Requests that wait for a place at a backend."),
     [](Family& out, Pool it) { out.add(it.queued); }},
    {histogram("evenkeel_pool_queue_seconds", "Time spent in the queue, by those that waited."),
     [](Family& out, Pool it) {
       out.add_histogram(it.counts.queue_waits, it.counts.queue_microseconds);
     }},
    {counter("evenkeel_pool_refused_total", "Requests refused because every backend was full."),
     [](Family& out, Pool it) { out.add(it.counts.refusals); }},
    {counter("evenkeel_pool_hedges_total", "Hedges, by whether they answered first."),
     [](Family& out, Pool it) { out.add_each("result", hedge_names, it.counts.hedges); }},
    {counter("evenkeel_pool_grpc_calls_total", "gRPC calls that have ended, by status."),
     [](Family& out, Pool it) {
       if (it.serves_grpc()) out.add_each("grpc_status", grpc_status_names, it.counts.grpc_calls);
     }},
});

void write_clients(std::string& out, const Report& report) {
  const auto& counts = report.clients;
  Family(out, gauge("evenkeel_client_connections", "Open client connections."))
      .add(report.client_connections);
  Family(out, counter("evenkeel_client_connections_total", "Client connections accepted."))
      .add(counts.accepted);
  Family(out, counter("evenkeel_client_responses_total",
                      "Responses sent to clients, the proxy's own included, by status class."))
      .add_each("code", status_classes, counts.responses);
  Family(out, counter("evenkeel_client_aborts_total",
                      "Requests whose client left before the response ended."))
      .add(counts.aborts);
  Family(out, counter("evenkeel_timeouts_total", "Timeouts that ran out, by setting."))
      .add_each("timeout", timeout_names, counts.timeouts);
  Family(out, counter("evenkeel_proxy_protocol_errors_total",
                      "Connections closed for their PROXY header, by reason."))
      .add_each("reason", preamble_names, counts.refused_preambles);
  Family(out, counter("evenkeel_proxy_answers_total",
                      "Pages and redirects that the configuration asks for, by reason."))
      .add_each("reason", answer_names, counts.answers);

  Family errors(
      out, counter("evenkeel_proxy_errors_total", "Error responses made by the proxy itself."));
  for (std::size_t i = 0; i < error_kinds.size(); ++i) {
    const ErrorKind& kind = error_kinds.at(i);
    errors.of(label("code", std::to_string(kind.status)) + ',' + label("reason", kind.name))
        .add(counts.errors[i]);
  }
}

void write_tls(std::string& out, const Report& report) {
  Family(out, counter("evenkeel_tls_handshakes_total", "Handshakes with clients, by result."))
      .add_each("result", handshake_names, report.clients.handshakes);
  Family expiry(out, gauge("evenkeel_tls_certificate_expiry_timestamp_seconds",
                           "When the certificate being served expires."));
  for (const CertificateReport& certificate : report.certificates) {
    expiry.of(label("certificate", certificate.file)).add(certificate.expiry_time);
  }
  Family loaded(out,
                gauge("evenkeel_tls_certificate_last_reload_successful",
                      "0 while the files on disk are unusable and an earlier pair is served."));
  for (const CertificateReport& certificate : report.certificates) {
    loaded.of(label("certificate", certificate.file)).add(certificate.error.empty());
  }
}

void write_service(std::string& out, const Report& report) {
  constexpr auto results = std::to_array<std::string_view>({"success", "failure"});
  Family(out, counter("evenkeel_config_reloads_total", "Reloads, by result."))
      .add_each("result", results, {{report.reloads.successes, report.reloads.failures}});
  Family(out, gauge("evenkeel_config_last_reload_successful",
                    "0 while the file on disk is refused and an earlier one is served."))
      .add(report.reloads.last_error.empty());
  Family(out, gauge("evenkeel_config_last_reload_success_timestamp_seconds",
                    "When the configuration in force was loaded."))
      .add(report.reloads.last_success_time);
  Family(out, counter("evenkeel_dns_lookups_total", "Lookups of backends' names, by result."))
      .add_each("result", results, {{report.lookups.successes, report.lookups.failures}});
  Family(out, counter("evenkeel_access_log_dropped_lines_total",
                      "Lines lost because the log was slow, full or broken."))
      .add(report.dropped_log_lines);
  Family(out, gauge("evenkeel_build_info", "Always 1; the label holds the version."))
      .of(label("version", EVENKEEL_VERSION))
      .add(1);
}

void write_process(std::string& out, const Report& report) {
  const ProcessUsage usage = read_process_usage();
  Family(out, counter("process_cpu_seconds_total", "User and system CPU time."))
      .add(usage.cpu_seconds);
  Family(out, gauge("process_resident_memory_bytes", "Resident memory.")).add(usage.resident_bytes);
  Family(out, gauge("process_virtual_memory_bytes", "Virtual memory.")).add(usage.virtual_bytes);
  Family(out, gauge("process_open_fds", "Open descriptors.")).add(usage.open_descriptors);
  Family(out, gauge("process_max_fds", "The descriptor limit.")).add(usage.max_descriptors);
  Family(out, gauge("process_start_time_seconds", "When the process started."))
      .add(report.start_time);
}

}  // namespace

Exposition::Exposition(Report report) : report_(std::move(report)) {
  report_.sum_backend_counters();
  for (const PoolReport& pool : report_.pools) {
    const std::string of_pool = label("pool", pool.name);
    // A pool that has been removed is not one that has no backends, and must raise no alert.
    if (!pool.removed) pools_.push_back({of_pool, &pool});
    for (const BackendReport& backend : pool.backends) {
      backends_.push_back({of_pool + ',' + label("backend", backend.identity), &backend});
    }
  }
}

// Returns false if the piece was full before the table's end.
bool Exposition::write_table(const auto& table, const auto& rows, Progress& progress) {
  auto& [metric, row, family] = progress;
  for (; metric < table.size(); ++metric, row = 0, family.reset()) {
    if (!family) family.emplace(piece_, table[metric].heading);
    for (; row < rows.size(); ++row) {
      if (piece_.size() >= piece_bytes) return false;
      table[metric].write(family->of(rows[row].labels), *rows[row].subject);
    }
  }
  return true;
}

std::string_view Exposition::next() {
  piece_.clear();
  if (write_table(backend_metrics, backends_, of_backends_) &&
      write_table(pool_metrics, pools_, of_pools_)) {
    write_clients(piece_, report_);
    write_tls(piece_, report_);
    write_service(piece_, report_);
    write_process(piece_, report_);
    done_ = true;
  }
  return piece_;
}

std::string expose(Report report) {
  std::string text;
  for (Exposition exposition(std::move(report)); !exposition.done();) text += exposition.next();
  return text;
}

}  // namespace evenkeel::metrics
