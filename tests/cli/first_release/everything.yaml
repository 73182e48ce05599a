workers: 2
listeners:
  - {address: ":8080", redirect_to_https: true}
  - address: "[::1]:8443"
    tls:
      certificates: [{cert: site.pem, key: ./site.key}]
admin: {address: localhost:9180}
trusted_proxies: [10.0.0.0/8, "fd00::/8"]
access_log: {path: stdout, format: combined}
limits: {header_bytes: 32KiB, body_bytes: 1.5MB, connections: auto}
timeouts: {request_head: 500ms, keep_alive: 1m30s, stall: 45s, shutdown: 0}
dns: {servers: [127.0.0.1, "[::1]:5353"]}
routes:
  - host: "*.example.test"
    path_prefix: /img/%7e/../a
    strip_prefix: yes
    request_headers: {set: {Host: inner.test}, remove: [Cookie]}
    response_headers: {set: {X-Cache: café}, remove: [Server]}
    pool: cache
  - pool: web
pools:
  web:
    strategy: {type: peak_ewma, choices: 2, decay: 5s}
    backends:
      - https://app.test/
      - {name: big, address: "app.test:9003", weight: 3, drain: no, backup: on, discover: dns}
    health_check: {path: /healthz, host: a.test, statuses: [204, 3xx, 401-403], interval: 2s,
                   timeout: 1s, rise: 2, fall: 3}
    ejection: {failures: 5, duration: 10s}
    retries: {attempts: 2, budget: 0.25}
    timeouts: {connect: 2s, response: 60s, stream_idle: 10m, pooled_idle: off}
    slow_start: 30s
    sticky: {key: "header:X-User", ttl: 30m, max_entries: 1_000}
    tls: {ca: /ca.pem, server_name: app.test, verify: true}
  cache:
    strategy: {type: consistent_hash, key: "query:id", virtual_nodes: 64, probes: 8,
               max_load_factor: 1.25}
    backends: [127.0.0.1:9011, 127.0.0.1:9012]
    sticky: {cookie: route}
