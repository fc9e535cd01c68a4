-- The health of a RetentionRun. Argo CD sets `obj`, and opens no string library.
local status = obj.status or {}
if status.phase == "Succeeded" then
  return { status = "Healthy", message = "Succeeded" }
end
if status.phase == "Failed" then
  local cause = status.error or {}
  return { status = "Degraded", message = (cause.reason or "Failed") .. ": " .. (cause.message or "") }
end
return { status = "Progressing", message = (status.progress or {}).step or status.phase or "Pending" }
