//! Repository locations, in restic's syntax.

use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;

use crate::error::{Error, Reason, Result};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Location {
    Local(PathBuf),
    S3(S3Location),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct S3Location {
    /// Scheme, host and port.
    pub endpoint: String,
    pub bucket: String,
    /// With no slash at either end.
    pub prefix: String,
}

impl FromStr for Location {
    type Err = Error;

    /// Errors never repeat the text, which may hold a password.
    fn from_str(text: &str) -> Result<Self> {
        let text = text.trim();
        match text.split_once(':') {
            _ if text.is_empty() || text == "local:" => Err(Error::invalid("the repository's URL is empty")),
            _ if ["/", "./", "../"].iter().any(|start| text.starts_with(start)) => Ok(Self::Local(text.into())),
            None => Ok(Self::Local(text.into())),
            Some(("local", path)) => Ok(Self::Local(path.into())),
            Some(("s3", rest)) => parse_s3(rest).map(Self::S3),
            Some((scheme @ ("azure" | "b2" | "gs" | "rclone" | "rest" | "sftp" | "swift"), _)) => Err(Error::new(
                Reason::Unsupported,
                format!("{scheme}: repositories are not supported; use s3: or a path"),
            )),
            Some(_) => Err(Error::invalid(
                "the repository's URL is of no known kind; write s3:https://host/bucket/prefix, or local: before a path",
            )),
        }
    }
}

fn parse_s3(rest: &str) -> Result<S3Location> {
    let bad = |what: &str| Error::invalid(format!("the s3: URL {what}; write s3:https://host/bucket/prefix"));
    let (scheme, rest) = match rest.split_once("://") {
        Some((scheme @ ("http" | "https"), rest)) => (scheme, rest),
        Some(_) => return Err(bad("has a scheme other than http or https")),
        None => ("https", rest.strip_prefix("//").unwrap_or(rest)),
    };
    let (host, path) = rest.split_once('/').unwrap_or((rest, ""));
    let (bucket, prefix) = path.split_once('/').unwrap_or((path, ""));
    let endpoint = url::Url::parse(&format!("{scheme}://{host}")).map_err(|_| bad("has no valid host"))?;
    if host.contains(['@', '?', '#']) {
        return Err(bad("has more than a host and a port before its bucket"));
    }
    if bucket.is_empty() || !bucket.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._:".contains(&byte)) {
        return Err(bad("names no valid bucket after its host"));
    }
    Ok(S3Location { endpoint: endpoint.origin().ascii_serialization(), bucket: bucket.into(), prefix: clean(prefix) })
}

/// Resolves `.`, `..` and doubled slashes, as restic does.
fn clean(prefix: &str) -> String {
    let mut parts = Vec::new();
    for part in prefix.split('/') {
        match part {
            "" | "." => {}
            ".." => drop(parts.pop()),
            part => parts.push(part),
        }
    }
    parts.join("/")
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Local(path) => path.display().fmt(f),
            Self::S3(S3Location { endpoint, bucket, prefix }) => {
                f.write_str(format!("s3:{endpoint}/{bucket}/{prefix}").trim_end_matches('/'))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_of_s3_names_the_same_place() {
        for text in
            ["s3:host/b/p/q", "s3://host/b/p/q/", "s3:https://host/b//p/./x/../q", " s3:https://host:443/b/p/q\n"]
        {
            assert_eq!(text.parse::<Location>().unwrap().to_string(), "s3:https://host/b/p/q", "{text}");
        }
        assert_eq!("s3:http://[::1]:9000/b".parse::<Location>().unwrap().to_string(), "s3:http://[::1]:9000/b");
    }

    #[test]
    fn a_colon_is_a_scheme_unless_the_text_is_plainly_a_path() {
        for (text, path) in [("repo", "repo"), ("/a:b", "/a:b"), ("../a:b", "../a:b"), ("local:a:b", "a:b")] {
            assert_eq!(text.parse(), Ok(Location::Local(path.into())));
        }
    }

    #[test]
    fn a_bad_url_is_refused_without_being_repeated() {
        for text in ["", "s3:", "s3:host", "s3:host//p", "s3:ftp://host/b", "s3:https://me:hunter2@host/b", "hunter2:x"]
        {
            let error = text.parse::<Location>().unwrap_err();
            assert_eq!(error.reason, Reason::InvalidSpec, "{text}");
            assert!(!error.message.contains("hunter2"), "{error}");
        }
    }
}
