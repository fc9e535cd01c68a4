//! Builds the client for an `s3:` location.

use std::sync::Arc;
use std::time::Duration;

use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey};
use object_store::{Certificate, ClientOptions, RetryConfig};

use super::bucket::Bucket;
use super::location::S3Location;
use super::{Access, Credentials};
use crate::error::{Error, Reason, Result};

/// What the platform sets for workload identity.
const AMBIENT: [&str; 7] = [
    "AWS_WEB_IDENTITY_TOKEN_FILE",
    "AWS_ROLE_ARN",
    "AWS_ROLE_SESSION_NAME",
    "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",
    "AWS_CONTAINER_CREDENTIALS_FULL_URI",
    "AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE",
    "AWS_ENDPOINT_URL_STS",
];

pub fn open(location: &S3Location, access: &Access<'_>) -> Result<Bucket> {
    let credentials = access.credentials;
    let region = credentials.text("AWS_DEFAULT_REGION").or_else(|| credentials.text("AWS_REGION"));
    let mut builder = AmazonS3Builder::new()
        .with_client_options(client_options(credentials)?)
        .with_retry(RetryConfig { max_retries: 3, ..RetryConfig::default() })
        .with_endpoint(&location.endpoint)
        .with_bucket_name(&location.bucket)
        .with_region(region.unwrap_or("us-east-1"));
    // Without keys, object_store asks the cloud's metadata address, and it has no switch for that.
    match (credentials.text("AWS_ACCESS_KEY_ID"), credentials.text("AWS_SECRET_ACCESS_KEY")) {
        (Some(id), Some(secret)) => {
            builder = builder.with_access_key_id(id).with_secret_access_key(secret);
            if let Some(token) = credentials.text("AWS_SESSION_TOKEN") {
                builder = builder.with_token(token);
            }
        }
        (None, None) if access.ambient => {
            for name in AMBIENT {
                if let (Ok(key), Ok(value)) = (name.to_lowercase().parse::<AmazonS3ConfigKey>(), std::env::var(name)) {
                    builder = builder.with_config(key, value);
                }
            }
        }
        (None, None) => {
            let error = credentials.missing("AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY");
            let hint = "For workload identity, set ambientCredentials.";
            return Err(Error::new(error.reason, format!("{error} {hint}")));
        }
        (None, Some(_)) => return Err(credentials.missing("AWS_ACCESS_KEY_ID")),
        (Some(_), None) => return Err(credentials.missing("AWS_SECRET_ACCESS_KEY")),
    }
    let store = builder.build().map_err(|error| {
        Error::new(Reason::StorageError, format!("cannot set up S3: {}", credentials.hide_in(&error.to_string())))
    })?;
    Ok(Bucket::new(Arc::new(store), &location.prefix))
}

fn client_options(credentials: &Credentials) -> Result<ClientOptions> {
    // The default timeout covers a whole request, which a large pack on a slow link would exceed.
    let mut options =
        ClientOptions::new().with_allow_http(true).with_timeout_disabled().with_read_timeout(Duration::from_secs(300));
    if let Some(pem) = credentials.ca_certificates() {
        let certificates = Certificate::from_pem_bundle(pem).ok().filter(|found| !found.is_empty());
        let bad = || Error::new(Reason::MissingCredentials, "the CA certificate is not in PEM form");
        options = certificates.ok_or_else(bad)?.into_iter().fold(options, ClientOptions::with_root_certificate);
    }
    Ok(options)
}
