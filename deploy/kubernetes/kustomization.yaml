# kubectl apply -k deploy/kubernetes
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - configmap.yaml
  - deployment.yaml
  - disruption-budget.yaml
  - rbac.yaml
  - service.yaml
  - example-backends.yaml
images:
  - name: evenkeel
    newName: evenkeel   # where you pushed the image
    newTag: 0.3.0
