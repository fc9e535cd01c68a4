//! What the three kinds share.

use std::borrow::Cow;
use std::fmt::Debug;

use kube::Resource;
use kube::core::{NamespaceResourceScope, ObjectMeta};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer, Serialize};

use super::{GROUP, VERSION};

/// A kind of resource. Each is identified by the type of its status.
pub trait Kind: Clone + Debug + Default + PartialEq + Serialize + DeserializeOwned + Send + Sync + 'static {
    type Spec: Clone + Debug + Default + Serialize + DeserializeOwned + Send + Sync;
    const KIND: &str;
    const PLURAL: &str;
}

/// A resource that can always be read, so that a malformed one never breaks a watch.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", bound = "")]
pub struct Object<S: Kind> {
    api_version: String,
    kind: String,
    pub metadata: ObjectMeta,
    #[serde(default, deserialize_with = "or_default")]
    pub spec: S::Spec,
    #[serde(default, deserialize_with = "or_default")]
    pub status: S,
}

fn or_default<'de, D: Deserializer<'de>, T: DeserializeOwned + Default>(from: D) -> Result<T, D::Error> {
    Ok(serde_json::from_value(serde_json::Value::deserialize(from)?).unwrap_or_default())
}

/// For a flattened report: serde would read one whose fields are all absent as present and empty.
pub(super) fn unless_empty<'de, D: Deserializer<'de>, T: Deserialize<'de> + Default + PartialEq>(
    from: D,
) -> Result<Option<T>, D::Error> {
    Ok(Some(T::deserialize(from)?).filter(|report| *report != T::default()))
}

impl<S: Kind> Object<S> {
    pub fn new(metadata: ObjectMeta, spec: S::Spec) -> Self {
        Self { api_version: Self::api_version(&()).into(), kind: S::KIND.into(), metadata, spec, status: S::default() }
    }

    pub fn name(&self) -> &str {
        self.metadata.name.as_deref().unwrap_or_default()
    }

    pub fn uid(&self) -> &str {
        self.metadata.uid.as_deref().unwrap_or_default()
    }

    pub fn generation(&self) -> i64 {
        self.metadata.generation.unwrap_or_default()
    }

    /// An annotation's value. A blank one counts as absent.
    pub fn annotation(&self, key: &str) -> Option<String> {
        let value = self.metadata.annotations.as_ref()?.get(key)?.trim();
        (!value.is_empty()).then(|| value.into())
    }
}

impl<S: Kind> Resource for Object<S> {
    type DynamicType = ();
    type Scope = NamespaceResourceScope;

    fn kind(_: &()) -> Cow<'_, str> {
        S::KIND.into()
    }

    fn group(_: &()) -> Cow<'_, str> {
        GROUP.into()
    }

    fn version(_: &()) -> Cow<'_, str> {
        VERSION.into()
    }

    fn plural(_: &()) -> Cow<'_, str> {
        S::PLURAL.into()
    }

    fn meta(&self) -> &ObjectMeta {
        &self.metadata
    }

    fn meta_mut(&mut self) -> &mut ObjectMeta {
        &mut self.metadata
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use crate::api::{PolicyStatus, RetentionPolicy};

    #[test]
    fn a_malformed_resource_is_still_read() {
        let spec = json!({"keep": {"dayly": [7]}});
        let object = json!({"apiVersion": "", "kind": "", "metadata": {}, "spec": spec, "status": {"summary": 3}});
        let policy: RetentionPolicy = serde_json::from_value(object).unwrap();
        assert_eq!((policy.spec, policy.status), (spec, PolicyStatus::default()));
    }
}
