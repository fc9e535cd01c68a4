# The image of the controller and of its Jobs.
image:
  repository: coppice
  # Default: the chart's appVersion.
  tag: ""
  pullPolicy: IfNotPresent

# The image of the Jobs of borg repositories: the Dockerfile's target borg. It is pulled only if you have one.
borgImage:
  # Default: image.repository.
  repository: ""
  # Default: the other image's tag, with -borg after it.
  tag: ""

# Secrets for pulling both images, such as [{name: registry}]. A Job looks for them in its Repository's namespace.
imagePullSecrets: []

# One replica leads, and the others stand by.
replicas: 2

# The namespaces to serve, which must exist. The controller gets rights in these alone. Default: all.
namespaces: []

jobs:
  # How many repositories may have a run at once. 0 is no limit.
  maxConcurrent: 10
  # How many finished runs, with their pods, each repository keeps.
  historyLimit: 10
  # A run fails if its pod has not started by then. In h, m and s.
  startTimeout: 10m
  # For each Repository that has no spec.job.resources. A large repository needs gigabytes, so there is no limit.
  resources:
    requests: {cpu: 50m, memory: 128Mi}

rbac:
  # Add Coppice's resources to the built-in roles view, edit and admin.
  aggregate: true

monitoring:
  # A ServiceMonitor. Needs the Prometheus Operator.
  serviceMonitor:
    enabled: false
  # A PrometheusRule with files/alerts.yaml. Needs the Prometheus Operator.
  alerts:
    enabled: false
  # A ConfigMap with files/dashboard.json, labelled for Grafana's sidecar.
  dashboard:
    enabled: false
  # Labels for those three, such as the ones that your Prometheus selects by.
  labels: {}

crds:
  # Install and upgrade the CRDs with the chart. They stay after an uninstall, and so do your resources.
  install: true

admissionPolicy:
  # Refuse unknown keys when a resource is applied, and tie each Job's pod to its own run even where several
  # Repositories share a serviceAccountName. Without it, an unknown key is still refused, in the resource's status.
  enabled: true

# These apply to the controller's pod. A Repository's spec.job sets the same for its Jobs.
resources:
  requests: {cpu: 10m, memory: 64Mi}
nodeSelector: {}
tolerations: []
affinity: {}
