//! The manifests that go to the cluster, read for one repository.

use std::collections::BTreeSet;
use std::path::PathBuf;

use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::Value;

use super::files;
use crate::error::{Error, Result};
use crate::input::{self, closest, printable};
use crate::policy::{Format, Policy, PolicySpec};
use crate::spec::{RepositorySpec, Settings};

const GROUP: &str = "coppice.dev";
const API_VERSION: &str = "coppice.dev/v1alpha1";
const KINDS: [&str; 3] = ["Repository", "RetentionPolicy", "RetentionRun"];
const LARGEST_FILE: u64 = 16 << 20;

pub struct Manifest<Spec> {
    /// The file, kind and name, for messages.
    pub origin: String,
    pub name: String,
    namespace: Option<String>,
    /// The digest in its `coppice.dev/approve` annotation.
    pub approved: Option<String>,
    pub written: Value,
    pub spec: Spec,
}

#[derive(Default)]
pub struct Manifests {
    repositories: Vec<Manifest<RepositorySpec>>,
    policies: Vec<Manifest<PolicySpec>>,
}

/// The policies of one repository.
pub struct Chosen {
    /// The name by which they refer to it.
    pub name: String,
    pub repository: Option<RepositorySpec>,
    /// Whether the manifests describe any repository at all.
    pub has_repositories: bool,
    pub policies: Vec<Manifest<PolicySpec>>,
}

/// Strict, because a field that slipped out of `spec` by its indentation must not be lost.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Envelope<Spec> {
    #[serde(rename = "apiVersion")]
    _api_version: IgnoredAny,
    #[serde(rename = "kind")]
    _kind: IgnoredAny,
    metadata: Metadata,
    spec: Spec,
    #[serde(rename = "status")]
    _status: Option<IgnoredAny>,
}

#[derive(Deserialize)]
struct Metadata {
    name: String,
    namespace: Option<String>,
    #[serde(default)]
    annotations: Value,
}

impl Manifests {
    pub fn read(paths: &[PathBuf]) -> Result<Self> {
        let mut manifests = Self::default();
        for path in paths {
            for file in files::expand(path)? {
                let name = files::name(&file);
                for document in documents(&files::read(&file, LARGEST_FILE)?).map_err(|error| error.about(&name))? {
                    manifests.add(&document, &name)?;
                }
            }
        }
        if manifests.policies.is_empty() {
            let names: Vec<_> = paths.iter().map(|path| files::name(path)).collect();
            return Err(Error::invalid(format!("no RetentionPolicy of {API_VERSION} in {}", names.join(", "))));
        }
        Ok(manifests)
    }

    fn add(&mut self, document: &Value, file: &str) -> Result<()> {
        let text = |key: &str| document.get(key).and_then(Value::as_str).unwrap_or_default();
        let (api_version, kind) = (text("apiVersion"), text("kind"));
        if let Some(items) = document.as_array().or(document["items"].as_array().filter(|_| kind.ends_with("List"))) {
            return items.iter().try_for_each(|item| self.add(item, file));
        }
        // Other projects have kinds of these names too. But a slip in one of ours must not hide a policy.
        let group = api_version.split('/').next().unwrap_or_default();
        let ours = strsim::damerau_levenshtein(&group.chars().take(64).collect::<String>(), GROUP) <= 3
            || group.starts_with("coppice")
            || (!api_version.contains('/') && KINDS.contains(&kind));
        if !ours {
            return Ok(());
        }
        let name = document["metadata"]["name"].as_str().unwrap_or("without a name");
        let origin = printable(&format!("{file}: {kind} {name}")).into_owned();
        if api_version != API_VERSION {
            return Err(Error::invalid(format!("{origin}: apiVersion is {api_version:?}; write {API_VERSION}")));
        }
        match kind {
            "Repository" => push(&mut self.repositories, document, origin),
            "RetentionPolicy" => push(&mut self.policies, document, origin),
            "RetentionRun" => Ok(()),
            _ => {
                let like = closest(kind, KINDS).unwrap_or("RetentionPolicy");
                Err(Error::invalid(format!("{file}: unknown kind {kind:?}; did you mean {like}?")))
            }
        }
    }

    /// `wanted` is `NAME` or `NAMESPACE/NAME`. A manifest without a namespace is taken to be in any.
    pub fn choose(mut self, wanted: Option<&str>) -> Result<Chosen> {
        let all = self.targets();
        let has_repositories = !self.repositories.is_empty();
        if let Some(wanted) = wanted {
            let (namespace, name) = wanted.split_once('/').map_or((None, wanted), |(space, name)| (Some(space), name));
            let near = |other: &Option<String>| namespace.zip(other.as_deref()).is_none_or(|(a, b)| a == b);
            self.policies.retain(|policy| policy.spec.repository_ref.name == name && near(&policy.namespace));
            self.repositories.retain(|repository| near(&repository.namespace));
        }
        let targets = self.targets();
        let (Some(first), 1) = (self.policies.first(), targets.len()) else {
            let problem = if targets.is_empty() {
                "no policy is for that repository"
            } else {
                "the policies are for several repositories"
            };
            let list = all.into_iter().collect::<Vec<_>>().join(", ");
            return Err(Error::invalid(format!(
                "{problem}; choose one of {} with --repository-name",
                printable(&list)
            )));
        };
        let name = first.spec.repository_ref.name.clone();
        let namespace = self.policies.iter().find_map(|policy| policy.namespace.as_ref());
        self.repositories.retain(|repository| {
            repository.name == name && namespace.zip(repository.namespace.as_ref()).is_none_or(|(a, b)| a == b)
        });
        if let [one, other, ..] = &self.repositories[..] {
            let fix = "choose one with --repository-name NAMESPACE/NAME";
            return Err(Error::invalid(format!("both {} and {} fit the policies; {fix}", one.origin, other.origin)));
        }
        let repository = self.repositories.pop().map(Manifest::<RepositorySpec>::check).transpose()?;
        Ok(Chosen { name, repository, has_repositories, policies: self.policies })
    }

    /// The repositories that the policies refer to.
    fn targets(&self) -> BTreeSet<String> {
        let named = self.policies.iter().map(|policy| (&policy.spec.repository_ref.name, &policy.namespace));
        let placed: BTreeSet<_> = named.clone().filter(|(_, space)| space.is_some()).map(|(name, _)| name).collect();
        let targets = named.filter_map(|(name, namespace)| match namespace {
            Some(namespace) => Some(format!("{namespace}/{name}")),
            None => (!placed.contains(name)).then(|| name.clone()),
        });
        targets.collect()
    }
}

impl Manifest<RepositorySpec> {
    fn check(self) -> Result<RepositorySpec> {
        Settings::new(&self.spec).map_err(|error| error.about(&self.origin))?;
        Ok(self.spec)
    }
}

impl Manifest<PolicySpec> {
    pub fn compile(&self, format: Format) -> Result<Policy> {
        Policy::compile(&self.name, &self.spec, format).map_err(|error| error.about(&self.origin))
    }
}

fn push<Spec: serde::de::DeserializeOwned>(
    list: &mut Vec<Manifest<Spec>>,
    document: &Value,
    origin: String,
) -> Result<()> {
    let Envelope { metadata, spec, .. } = input::parse(document).map_err(|error| error.about(&origin))?;
    let Metadata { name, namespace, annotations } = metadata;
    let written = document["spec"].clone();
    match list.iter().find(|other| other.name == name && other.namespace == namespace) {
        Some(twin) if twin.written == written => {}
        Some(twin) => return Err(Error::invalid(format!("{origin} differs from {}; keep only one", twin.origin))),
        None => {
            let approved = annotations["coppice.dev/approve"].as_str().map(str::to_owned);
            list.push(Manifest { origin, name, namespace, approved, written, spec });
        }
    }
    Ok(())
}

fn documents(text: &str) -> Result<Vec<Value>> {
    // A snippet would print the lines around the fault, and they may be a Secret's.
    let options = serde_saphyr::options! {
        with_snippet: false,
        budget: serde_saphyr::budget! { max_documents: 20_000, max_nodes: 1_000_000, max_events: 2_000_000, max_depth: 64 },
    };
    serde_saphyr::from_multiple_with_options(text, options)
        .map_err(|error| Error::invalid(format!("not valid YAML: {}", printable(&error.to_string()))))
}
