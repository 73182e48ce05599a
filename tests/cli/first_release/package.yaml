# yaml-language-server: $schema=@prefix@/share/evenkeel/evenkeel.schema.json
#
# Saving this file applies it. A file with an error changes nothing: see `evenkeel check FILE`.
# Every setting: @prefix@/share/doc/evenkeel/docs/configuration.md
# Status page and metrics: http://127.0.0.1:9180/

listeners:
  - address: 127.0.0.1:8080   # ":80" serves other machines too

pools:
  web:
    backends:
      - 127.0.0.1:9001
      - 127.0.0.1:9002
    # health_check: {path: /healthz}

# access_log: {path: /var/log/evenkeel/access.log}
