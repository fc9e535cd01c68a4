# An overlay's `images` cannot reach into an argument. So the Jobs' images come from annotations, which it can reach
# through image-fields.yaml.
- op: add
  path: /spec/template/metadata/annotations
  value: {coppice.dev/borg-job-image: coppice-borg}
- op: copy
  from: /spec/template/spec/containers/0/image
  path: /spec/template/metadata/annotations/coppice.dev~1job-image
- op: add
  path: /spec/template/spec/containers/0/env
  value:
    - name: JOB_IMAGE
      valueFrom: {fieldRef: {fieldPath: "metadata.annotations['coppice.dev/job-image']"}}
    - name: BORG_JOB_IMAGE
      valueFrom: {fieldRef: {fieldPath: "metadata.annotations['coppice.dev/borg-job-image']"}}
- op: replace
  path: /spec/template/spec/containers/0/args/1
  value: --job-image=$(JOB_IMAGE)
- op: replace
  path: /spec/template/spec/containers/0/args/2
  value: --borg-job-image=$(BORG_JOB_IMAGE)
