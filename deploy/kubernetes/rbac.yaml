# All that evenkeel needs to follow the pods of this namespace. For a Service in another, make the
# same Role and RoleBinding there, and give the subject this namespace.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: evenkeel
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: evenkeel
rules:
  - apiGroups: [discovery.k8s.io]
    resources: [endpointslices]
    verbs: [list, watch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: evenkeel
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: evenkeel}
subjects:
  - {kind: ServiceAccount, name: evenkeel}
