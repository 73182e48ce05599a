# Not a configMapGenerator: that would rename the map at each edit, and so restart the pods.
apiVersion: v1
kind: ConfigMap
metadata:
  name: evenkeel
data:
  evenkeel.yaml: |
    listeners:
      - address: ":8080"
    admin:
      address: ":9180"
    access_log:
      path: stdout
    timeouts:
      # A cloud's balancer goes on sending for 6 to 12 s after a pod is told to stop.
      shutdown_delay: 20s
    limits:
      # A stalled download holds up to 272 KiB, so these fit the pod's 1 GiB.
      connections: 3000
    pools:
      web:
        backends:
          - {kubernetes: {service: web, port: http}}   # one backend for each pod
        health_check: {path: /health}
