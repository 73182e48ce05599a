listeners:
  - address: 127.0.0.1:8080
pools:
  web:
    backends:
      - 127.0.0.1:9001
      - 127.0.0.1:9002
