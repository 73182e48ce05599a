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
    pools:
      web:
        backends:
          - {address: "web:8080", discover: dns}   # a headless Service: one backend for each pod
        health_check: {path: /health}
