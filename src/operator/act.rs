//! Carries out a plan. Apart from the watches, every request that the controller makes is here.

use std::fmt::Debug;

use chrono::Utc;
use k8s_openapi::api::batch::v1::Job;
use k8s_openapi::api::core::v1::ServiceAccount;
use k8s_openapi::api::rbac::v1::{Role, RoleBinding};
use kube::api::{DeleteParams, ListParams, Patch, PatchParams, PostParams};
use kube::core::NamespaceResourceScope;
use kube::{Api, Resource, Result};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::lifecycle::{self, Step};
use super::plan::Plan;
use super::{Context, job};
use crate::api::{Kind, Object, Phase, Removal, Repository, RetentionPolicy, RetentionRun, RunSpec};
use crate::error::{Error, Reason};

trait Namespaced:
    Resource<DynamicType = (), Scope = NamespaceResourceScope> + Clone + Debug + Serialize + DeserializeOwned
{
}
impl<K> Namespaced for K where
    K: Resource<DynamicType = (), Scope = NamespaceResourceScope> + Clone + Debug + Serialize + DeserializeOwned
{
}

pub struct Actor<'a> {
    context: &'a Context,
    namespace: &'a str,
}

impl<'a> Actor<'a> {
    pub(super) fn new(context: &'a Context, namespace: &'a str) -> Self {
        Self { context, namespace }
    }

    pub async fn carry_out(&self, plan: Plan) -> Result<()> {
        // One write that fails holds up none of the others, but nothing starts or goes until all have passed.
        let mut outcome = Ok(());
        for (run, step) in plan.steps {
            outcome = outcome.and(self.take(&run, step).await);
        }
        for policy in &plan.policies {
            outcome = outcome.and(self.write_status(policy).await);
        }
        if let Some(repository) = &plan.repository {
            outcome = outcome.and(self.write_status(repository).await);
        }
        outcome?;
        if let Some(run) = &plan.start {
            self.create(run).await?;
        }
        for name in &plan.trim {
            self.delete::<RetentionRun>(name, DeleteParams::background()).await?;
        }
        Ok(())
    }

    async fn take(&self, run: &RetentionRun, step: Step) -> Result<()> {
        let name = run.name();
        match step {
            Step::Launch => self.launch(run).await,
            Step::Answer => self.answer(run).await,
            Step::Fail(error) => self.fail(run, error).await,
            Step::FindJob => match self.api::<Job>().get_metadata_opt(name).await? {
                Some(_) => Ok(()),
                None => self.fail(run, Error::new(Reason::Cancelled, format!("Job {name} was deleted"))).await,
            },
            // In the foreground, so that the Job keeps the repository busy until its pod is gone.
            Step::DeleteJob => self.delete::<Job>(name, DeleteParams::foreground()).await,
            Step::Release => {
                self.delete::<RoleBinding>(name, DeleteParams::default()).await?;
                self.delete::<Role>(name, DeleteParams::default()).await?;
                self.delete::<ServiceAccount>(name, DeleteParams::default()).await?;
                self.patch_status(run, json!({"released": true})).await?;
                let error = run.status.report.error.as_ref().map(|error| error.message.as_str());
                tracing::info!(
                    namespace = self.namespace,
                    run = name,
                    removed = run.status.report.forgotten,
                    error,
                    "run ended"
                );
                Ok(())
            }
        }
    }

    async fn launch(&self, run: &RetentionRun) -> Result<()> {
        let parts = match job::build(run, &self.context.jobs) {
            Ok(parts) => parts,
            Err(error) => return self.fail(run, error).await,
        };
        let created = async {
            if let Some(account) = &parts.account {
                self.create(account).await?;
            }
            self.create(&parts.role).await?;
            self.create(&parts.binding).await?;
            self.create(&parts.job).await
        };
        match created.await {
            Ok(()) => {
                tracing::info!(namespace = self.namespace, run = run.name(), dry_run = run.spec.dry_run, "run started");
                self.patch_status(run, json!({"phase": Phase::Pending})).await
            }
            // A bad label, a quota or an admission policy: the user must hear of it.
            Err(kube::Error::Api(status)) if status.is_invalid() || status.is_forbidden() => {
                let reason = if status.is_invalid() { Reason::InvalidSpec } else { Reason::Failed };
                self.fail(run, Error::new(reason, format!("the cluster refused the Job: {}", status.message))).await
            }
            Err(error) => Err(error),
        }
    }

    /// The cache may lag behind an edit that was made just in time, so this asks the API server.
    async fn answer(&self, run: &RetentionRun) -> Result<()> {
        let name = &run.spec.repository.name;
        let repository = self.api::<Repository>().get_opt(name).await?;
        let on_repository = ListParams::default().fields(&format!("spec.repositoryRef.name={name}"));
        let policies = self.api::<RetentionPolicy>().list(&on_repository).await?;
        let live =
            repository.filter(|it| it.metadata.deletion_timestamp.is_none()).map(|it| RunSpec::freeze(&it, &policies));
        if run.metadata.deletion_timestamp.is_none() && live.is_some_and(|live| run.spec.matches(&live)) {
            self.patch_status(run, json!({"removal": Removal::Granted})).await
        } else {
            self.fail(run, lifecycle::spec_changed()).await
        }
    }

    async fn fail(&self, run: &RetentionRun, error: Error) -> Result<()> {
        let status = json!({
            "phase": Phase::Failed, "progress": null, "error": error,
            "run": run.name(), "dryRun": run.spec.dry_run, "finishedAt": Utc::now(),
        });
        self.patch_status(run, status).await
    }

    /// Fails with a conflict if the Job has written since the cache saw the run.
    async fn patch_status(&self, run: &RetentionRun, status: Value) -> Result<()> {
        let patch = json!({"metadata": {"resourceVersion": run.metadata.resource_version}, "status": status});
        let runs = self.api::<RetentionRun>();
        unless_gone(runs.patch_status(run.name(), &PatchParams::default(), &Patch::Merge(patch)).await)
    }

    async fn write_status<S: Kind>(&self, object: &Object<S>) -> Result<()> {
        unless_gone(self.api().replace_status(object.name(), &PostParams::default(), object).await)
    }

    async fn create<K: Namespaced>(&self, object: &K) -> Result<()> {
        match self.api().create(&PostParams::default(), object).await {
            Err(kube::Error::Api(status)) if status.is_already_exists() => Ok(()),
            result => result.map(drop),
        }
    }

    async fn delete<K: Namespaced>(&self, name: &str, how: DeleteParams) -> Result<()> {
        unless_gone(self.api::<K>().delete(name, &how).await)
    }

    fn api<K: Namespaced>(&self) -> Api<K> {
        Api::namespaced(self.context.client.clone(), self.namespace)
    }
}

fn unless_gone<T>(result: Result<T>) -> Result<()> {
    match result {
        Err(kube::Error::Api(status)) if status.is_not_found() => Ok(()),
        result => result.map(drop),
    }
}
