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
