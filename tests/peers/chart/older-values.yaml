# The values of a release from before replicas, namespaces, jobs, rbac and monitoring.
image:
  repository: coppice
  tag: ""
  pullPolicy: IfNotPresent
borgImage:
  repository: ""
  tag: ""
crds:
  install: true
admissionPolicy:
  enabled: true
resources:
  requests: {cpu: 10m, memory: 64Mi}
nodeSelector: {}
tolerations: []
affinity: {}
