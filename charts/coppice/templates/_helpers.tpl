{{- define "coppice.name" -}}
{{- ternary .Release.Name (printf "%s-coppice" .Release.Name) (contains "coppice" .Release.Name) | trunc 63 | trimSuffix "-" -}}
{{- end -}}

{{- define "coppice.image" -}}
{{- printf "%s:%s" .Values.image.repository (.Values.image.tag | default .Chart.AppVersion | toString) -}}
{{- end -}}

{{- define "coppice.borgImage" -}}
{{- $image := .Values.borgImage | default dict -}}
{{- $tag := printf "%s-borg" (.Values.image.tag | default .Chart.AppVersion | toString) -}}
{{- printf "%s:%s" ($image.repository | default .Values.image.repository) ($image.tag | default $tag | toString) -}}
{{- end -}}

{{- define "coppice.selector" -}}
app.kubernetes.io/name: coppice
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end -}}

{{- define "coppice.labels" -}}
{{ include "coppice.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
{{- end -}}

{{/* Takes the name of a ValidatingAdmissionPolicy. */}}
{{- define "coppice.admissionBinding" -}}
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: {{ . }}
spec:
  policyName: {{ . }}
  validationActions: [Deny]
{{- end -}}
