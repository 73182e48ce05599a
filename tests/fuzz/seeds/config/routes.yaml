listeners:
  - {name: public, address: ":443", tls: {certificates: [{cert: a, key: b}], client_ca: c, strict_sni: on}}
  - {name: raw, address: "unix:./a.sock", socket_mode: 660, mode: tcp, proxy_protocol: on, pool: web}
trusted_proxies: [unix]
error_pages: {502: down.html}
routes:
  - {listeners: [public], host: [a.test, "*.b.test"], path: /ping, respond: {body: "\ud83d\ude00"}}
  - {path_regex: '^/u/(\d+)$', rewrite: /users?id=$1, methods: [GET], client_ips: [10.0.0.0/8], pool: web}
  - {headers: {X-A: [1, 2]}, redirect: {to: "https://a.test", status: 301, keep_path: true}}
  - pools: {web: 95, api: 5}
    split_by: cookie:session
    rate_limit: {requests: 100, per: 1s, burst: 100, key: client_ip}
    timeouts: {response: 5m}
    body_bytes: 10MiB
    request_headers: {set: {X-Real-IP: {from: client_ip}}}
    response_headers: {replace: {Location: {pattern: '^(http):', with: $1s}}}
pools:
  web: {backends: [], max_in_flight: auto, queue: {size: 1}, hedge: on, proxy_protocol: v2}
  api: {backends: ["unix:/a"], protocol: http2, health_check: {type: grpc, port: 1, tls: on}}
