//! The commands that work on a cluster.

mod fit;
mod job;
mod secrets;

use std::io::Write;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};

use kube::Client;
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;
use tracing_subscriber::EnvFilter;

use crate::api::{crd, known_keys};
use crate::error::{Error, Reason, Result};
use crate::operator;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Run the operator's controller
    Controller {
        /// The image that Jobs run
        #[arg(long, value_name = "IMAGE")]
        job_image: String,
        /// The image that Jobs run for borg repositories [default: the same]
        #[arg(long, value_name = "IMAGE")]
        borg_job_image: Option<String>,
        /// When the kubelet pulls those images
        #[arg(long, value_name = "POLICY", default_value = "IfNotPresent", value_parser = ["Always", "IfNotPresent", "Never"])]
        job_image_pull_policy: String,
        /// Where to answer /healthz and /readyz
        #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:8080")]
        listen: SocketAddr,
    },
    /// Carry out one RetentionRun, inside the Job that the controller made for it
    Job {
        /// The run's namespace
        #[arg(long)]
        namespace: String,
        /// The run's name
        #[arg(long)]
        run: String,
    },
    /// Print the CustomResourceDefinitions
    Crds {
        /// Print instead the admission rules with which the chart refuses unknown keys
        #[arg(long)]
        known_keys: bool,
    },
}

impl Command {
    /// Returns the exit code.
    pub async fn run(self, cancel: CancellationToken) -> Result<u8> {
        match self {
            Self::Controller { job_image, borg_job_image, job_image_pull_policy, listen } => {
                let client = connect().await?;
                let probes = bind(listen).await.map_err(|error| failed(&format!("listen on {listen}"), error))?;
                tracing::info!(version = env!("CARGO_PKG_VERSION"), job_image, "controller started");
                let borg_image = borg_job_image.unwrap_or_else(|| job_image.clone());
                let jobs = operator::job::Defaults { image: job_image, borg_image, pull_policy: job_image_pull_policy };
                operator::run(client, jobs, probes, cancel).await.map(|()| 0)
            }
            Self::Job { namespace, run } => job::carry_out(connect().await?, &namespace, run, cancel).await,
            Self::Crds { known_keys } => {
                let text = if known_keys { known_keys::validations() } else { crd::manifests() }?;
                match std::io::stdout().write_all(text.as_bytes()) {
                    Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => Err(failed("print", error)),
                    _ => Ok(0),
                }
            }
        }
    }
}

/// Starts the JSON log, whose level `RUST_LOG` sets, and finds the cluster as kubectl does.
async fn connect() -> Result<Client> {
    let filter = EnvFilter::try_from_default_env().unwrap_or_else(|_| EnvFilter::new("warn,coppice=info"));
    tracing_subscriber::fmt().json().flatten_event(true).with_env_filter(filter).with_writer(std::io::stderr).init();
    Client::try_default().await.map_err(|error| failed("find a cluster; run this in a pod, or set KUBECONFIG", error))
}

/// `[::]` stands for every address, also on a node that has IPv6 turned off.
async fn bind(address: SocketAddr) -> std::io::Result<TcpListener> {
    match TcpListener::bind(address).await {
        Err(_) if address.ip() == Ipv6Addr::UNSPECIFIED => {
            TcpListener::bind((Ipv4Addr::UNSPECIFIED, address.port())).await
        }
        bound => bound,
    }
}

fn failed(action: &str, error: impl std::fmt::Display) -> Error {
    Error::new(Reason::Failed, format!("cannot {action}: {error}"))
}
