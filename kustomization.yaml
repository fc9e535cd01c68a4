# Coppice as the chart installs it by default. docs/install.md has an overlay that sets the images.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - crds/coppice.yaml
  - deploy/kustomize/namespace.yaml
  - deploy/kustomize/controller.yaml
patches:
  - path: deploy/kustomize/job-images.yaml
    target: {kind: Deployment, name: coppice}
configurations:
  - deploy/kustomize/image-fields.yaml
