//! The controller.
//!
//! Its unit of work is a repository's name: the Repository, if there is one, and every policy, run and Job that
//! names it. A reconcile gathers them from the [`cache`], makes a pure [`plan`], and lets [`act`] carry that out.
//!
//! The controller remembers nothing. A status is the previous status with the runs that ended since folded in
//! ([`ledger`]), and a run's name follows from its number. So a cache that lags, a restart or a second replica
//! can only repeat a write, which the API server refuses.

mod act;
mod cache;
mod conditions;
mod due;
pub mod job;
mod ledger;
mod lifecycle;
mod observed;
mod plan;
#[cfg(test)]
mod tests;

use std::sync::Arc;
use std::time::Duration;

use axum::http::StatusCode;
use axum::routing::get;
use chrono::Utc;
use futures::StreamExt;
use kube::runtime::controller::{self, Action, Controller};
use kube::{Client, ResourceExt};
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;

use self::cache::{Cache, Subject};
use crate::error::{Error, Reason, Result};

/// How many repositories are reconciled at once.
const CONCURRENCY: u16 = 16;
/// Timers stand still while a machine sleeps, so a long wait is checked against the clock this often.
const LONGEST_WAIT: Duration = Duration::from_secs(600);

struct Context {
    client: Client,
    cache: Arc<Cache>,
    jobs: job::Defaults,
}

/// Reconciles until cancelled, and answers `/healthz` and `/readyz` on `probes`.
pub async fn run(client: Client, jobs: job::Defaults, probes: TcpListener, cancel: CancellationToken) -> Result<()> {
    let cache = Arc::new(Cache::default());
    let (subjects, changes) = cache.watch(&client);
    let context = Arc::new(Context { client, cache: cache.clone(), jobs });
    let reconciling = Controller::for_stream(changes, subjects)
        .with_config(controller::Config::default().concurrency(CONCURRENCY))
        .graceful_shutdown_on(cancel.cancelled_owned())
        .run(reconcile, retry, context)
        .for_each(|_| async {});

    let ready = move || async move { if cache.synced() { StatusCode::OK } else { StatusCode::SERVICE_UNAVAILABLE } };
    let routes = axum::Router::new().route("/healthz", get(StatusCode::OK)).route("/readyz", get(ready));
    tokio::select! {
        () = reconciling => Ok(()),
        served = axum::serve(probes, routes) => {
            served.map_err(|error| Error::new(Reason::Failed, format!("cannot answer probes: {error}")))
        }
    }
}

async fn reconcile(subject: Arc<Subject>, context: Arc<Context>) -> kube::Result<Action> {
    let namespace = subject.namespace().unwrap_or_default();
    let seen = context.cache.gather(&namespace, &subject.name_any());
    let plan = plan::decide(&seen, Utc::now());
    let wake = plan.wake;
    act::Actor::new(&context, &namespace).carry_out(plan).await?;
    Ok(wake.map_or_else(Action::await_change, |time| {
        Action::requeue((time - Utc::now()).to_std().unwrap_or_default().min(LONGEST_WAIT))
    }))
}

fn retry(subject: Arc<Subject>, error: &kube::Error, _: Arc<Context>) -> Action {
    // A conflict only means that the cache was behind.
    if matches!(error, kube::Error::Api(status) if status.is_conflict()) {
        return Action::requeue(Duration::from_secs(1));
    }
    tracing::warn!(namespace = subject.namespace(), repository = subject.name_any(), %error, "reconcile failed");
    Action::requeue(Duration::from_secs(10))
}
