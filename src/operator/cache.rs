//! Watched copies of the resources, indexed by the repository that each one names.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::fmt::Debug;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use futures::stream::{self, BoxStream};
use futures::{Stream, StreamExt};
use k8s_openapi::api::batch::v1::Job;
use kube::core::{ObjectMeta, PartialObjectMeta, PartialObjectMetaExt};
use kube::runtime::WatchStreamExt;
use kube::runtime::reflector::{self, Store};
use kube::runtime::watcher::{self, Event};
use kube::{Api, Client, Resource, ResourceExt};
use serde::de::DeserializeOwned;

use super::job;
use super::observed::Observed;
use crate::api::{REPOSITORY, Repository, RetentionPolicy, RetentionRun};

/// The name of a repository that something refers to. The Repository itself need not exist.
pub type Subject = PartialObjectMeta<Repository>;

/// A namespace and a name.
type Key = (String, String);

#[derive(Default)]
pub struct Cache {
    repositories: Mutex<Index<Repository>>,
    policies: Mutex<Index<RetentionPolicy>>,
    runs: Mutex<Index<RetentionRun>>,
    jobs: Mutex<Index<Job>>,
}

impl Cache {
    /// Fills the cache as the stream is polled. The stream yields the subjects to reconcile, and the store holds them.
    pub fn watch(
        self: &Arc<Self>,
        client: &Client,
    ) -> (Store<Subject>, impl Stream<Item = watcher::Result<Subject>> + Send + use<>) {
        let changes = stream::select_all([
            self.follow(client, "", |cache| &cache.repositories),
            self.follow(client, "", |cache| &cache.policies),
            self.follow(client, "", |cache| &cache.runs),
            self.follow(client, &format!("{}={}", job::MANAGED_BY.0, job::MANAGED_BY.1), |cache| &cache.jobs),
        ]);
        let (store, mut writer) = reflector::store();
        writer.apply_watcher_event(&Event::InitDone);
        let (cache, mut waiting) = (self.clone(), BTreeSet::new());
        let subjects = changes.flat_map(move |keys| {
            waiting.extend(keys);
            // Half a view could miss a policy that protects snapshots, or a run that is under way.
            let keys = if cache.synced() { std::mem::take(&mut waiting) } else { BTreeSet::new() };
            let mut subjects = Vec::new();
            for (namespace, name) in keys {
                let gone = cache.gather(&namespace, &name).is_empty();
                let names = ObjectMeta { namespace: Some(namespace), name: Some(name), ..ObjectMeta::default() };
                let subject: Subject = names.into_response_partial();
                if gone {
                    writer.apply_watcher_event(&Event::Delete(subject));
                } else {
                    writer.apply_watcher_event(&Event::Apply(subject.clone()));
                    subjects.push(Ok(subject));
                }
            }
            stream::iter(subjects)
        });
        (store, subjects)
    }

    /// Whether every kind has been listed once.
    pub fn synced(&self) -> bool {
        lock(&self.repositories).synced
            && lock(&self.policies).synced
            && lock(&self.runs).synced
            && lock(&self.jobs).synced
    }

    pub fn gather(&self, namespace: &str, name: &str) -> Observed {
        let key = (namespace.to_owned(), name.to_owned());
        let repository = lock(&self.repositories).get(&key).pop();
        let policies = lock(&self.policies).get(&key);
        let mut runs = lock(&self.runs).get(&key);
        runs.sort_by_key(|run| run.spec.number);
        Observed { repository, policies, runs, jobs: lock(&self.jobs).get(&key) }
    }

    fn follow<K: Indexed>(
        self: &Arc<Self>,
        client: &Client,
        labels: &str,
        index: fn(&Self) -> &Mutex<Index<K>>,
    ) -> BoxStream<'static, Vec<Key>> {
        let cache = self.clone();
        watcher::watcher(Api::<K>::all(client.clone()), watcher::Config::default().labels(labels))
            .default_backoff()
            .modify(|object| object.meta_mut().managed_fields = None)
            .map(move |event| match event {
                Ok(event) => lock(index(&cache)).apply(event),
                Err(error) => {
                    tracing::warn!(kind = %K::kind(&()), %error, "watch failed; trying again");
                    Vec::new()
                }
            })
            .boxed()
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

trait Indexed: Resource<DynamicType = ()> + Clone + Debug + DeserializeOwned + Send + Sync + 'static {
    fn repository_name(&self) -> &str;
}

impl Indexed for Repository {
    fn repository_name(&self) -> &str {
        self.name()
    }
}

impl Indexed for RetentionPolicy {
    fn repository_name(&self) -> &str {
        self.repository()
    }
}

impl Indexed for RetentionRun {
    fn repository_name(&self) -> &str {
        &self.spec.repository.name
    }
}

impl Indexed for Job {
    fn repository_name(&self) -> &str {
        self.annotations().get(REPOSITORY).map_or("", String::as_str)
    }
}

/// A reflector's store that finds a repository's objects without a scan.
struct Index<K> {
    by_repository: HashMap<Key, BTreeMap<String, Arc<K>>>,
    repository_of: HashMap<Key, Key>,
    /// A listing that is still arriving. It replaces the contents only once it is whole.
    listing: Vec<K>,
    synced: bool,
}

impl<K> Default for Index<K> {
    fn default() -> Self {
        Self { by_repository: HashMap::new(), repository_of: HashMap::new(), listing: Vec::new(), synced: false }
    }
}

impl<K: Indexed> Index<K> {
    fn get(&self, repository: &Key) -> Vec<Arc<K>> {
        self.by_repository.get(repository).into_iter().flat_map(BTreeMap::values).cloned().collect()
    }

    /// Returns the repositories that the event concerns: two, if a policy moved from one to another.
    fn apply(&mut self, event: Event<K>) -> Vec<Key> {
        match event {
            Event::Apply(object) => return self.remove(&object).into_iter().chain([self.insert(object)]).collect(),
            Event::Delete(object) => return self.remove(&object).into_iter().collect(),
            Event::Init => self.listing.clear(),
            Event::InitApply(object) => self.listing.push(object),
            Event::InitDone => {
                let old = std::mem::replace(self, Self { synced: true, ..Self::default() });
                let listed = old.listing.into_iter().map(|object| self.insert(object));
                return listed.chain(old.by_repository.into_keys()).collect();
            }
        }
        Vec::new()
    }

    fn insert(&mut self, object: K) -> Key {
        let namespace = object.namespace().unwrap_or_default();
        let repository = (namespace.clone(), object.repository_name().to_owned());
        self.repository_of.insert((namespace, object.name_any()), repository.clone());
        self.by_repository.entry(repository.clone()).or_default().insert(object.name_any(), Arc::new(object));
        repository
    }

    fn remove(&mut self, object: &K) -> Option<Key> {
        let repository = self.repository_of.remove(&(object.namespace().unwrap_or_default(), object.name_any()))?;
        let siblings = self.by_repository.get_mut(&repository)?;
        siblings.remove(&object.name_any());
        if siblings.is_empty() {
            self.by_repository.remove(&repository);
        }
        Some(repository)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn the_index_follows_moves_deletions_and_whole_listings() {
        let key = |name: &str| ("ns".to_owned(), name.to_owned());
        let policy = |repository: &str| {
            let names = ObjectMeta { namespace: Some("ns".into()), name: Some("p".into()), ..ObjectMeta::default() };
            RetentionPolicy::new(names, json!({"repositoryRef": {"name": repository}}))
        };
        let mut index = Index::default();
        for (event, touched, counts) in [
            (Event::Apply(policy("a")), vec!["a"], [1, 0]),
            (Event::Apply(policy("b")), vec!["a", "b"], [0, 1]),
            (Event::Init, vec![], [0, 1]),
            (Event::InitApply(policy("a")), vec![], [0, 1]),
            (Event::InitDone, vec!["a", "b"], [1, 0]),
            (Event::Delete(policy("a")), vec!["a"], [0, 0]),
        ] {
            assert_eq!(index.apply(event), touched.into_iter().map(key).collect::<Vec<_>>());
            assert_eq!(["a", "b"].map(|name| index.get(&key(name)).len()), counts);
        }
    }
}
