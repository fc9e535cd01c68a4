apiVersion: v1
kind: ServiceAccount
metadata:
  name: {{ include "coppice.name" . }}
  namespace: {{ .Release.Namespace }}
  labels: {{- include "coppice.labels" . | nindent 4 }}
---
# Nothing here reads a Secret or changes a spec that a user wrote.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ include "coppice.name" . }}
  labels: {{- include "coppice.labels" . | nindent 4 }}
rules:
  - apiGroups: [coppice.dev]
    resources: [repositories, retentionpolicies]
    verbs: [get, list, watch]
  - apiGroups: [coppice.dev]
    resources: [repositories/status, retentionpolicies/status]
    verbs: [update]
  - apiGroups: [coppice.dev]
    resources: [retentionruns]
    verbs: [get, list, watch, create, delete]
  # The controller can give a Job only rights that it has itself.
  - apiGroups: [coppice.dev]
    resources: [retentionruns/status]
    verbs: [get, patch]
  - apiGroups: [batch]
    resources: [jobs]
    verbs: [get, list, watch, create, delete]
  - apiGroups: [""]
    resources: [pods]
    verbs: [list, watch]
  - apiGroups: [events.k8s.io]
    resources: [events]
    verbs: [create]
  - apiGroups: [""]
    resources: [serviceaccounts]
    verbs: [create, delete]
  - apiGroups: [rbac.authorization.k8s.io]
    resources: [roles, rolebindings]
    verbs: [create, delete]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: {{ include "coppice.name" . }}
  labels: {{- include "coppice.labels" . | nindent 4 }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: {{ include "coppice.name" . }}
subjects:
  - kind: ServiceAccount
    name: {{ include "coppice.name" . }}
    namespace: {{ .Release.Namespace }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: {{ include "coppice.name" . }}-lease
  namespace: {{ .Release.Namespace }}
  labels: {{- include "coppice.labels" . | nindent 4 }}
rules:
  # RBAC cannot limit a create to one name.
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [create]
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: [{{ include "coppice.name" . }}]
    verbs: [get, update]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: {{ include "coppice.name" . }}-lease
  namespace: {{ .Release.Namespace }}
  labels: {{- include "coppice.labels" . | nindent 4 }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: {{ include "coppice.name" . }}-lease
subjects:
  - kind: ServiceAccount
    name: {{ include "coppice.name" . }}
    namespace: {{ .Release.Namespace }}
