images:
  - kind: Deployment
    path: spec/template/metadata/annotations/coppice.dev\/job-image
  - kind: Deployment
    path: spec/template/metadata/annotations/coppice.dev\/borg-job-image
