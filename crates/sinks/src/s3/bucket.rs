use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use object_store::aws::{AmazonS3, AmazonS3Builder, AwsCredential};
use object_store::client::{HttpClient, HttpConnector};
use object_store::path::Path as Key;
use object_store::{ClientOptions, MultipartUpload, ObjectStoreExt, RetryConfig, StaticCredentialProvider};
use packwatch_config::Secret;
use tokio::fs::File;
use tokio::io::AsyncReadExt;

use super::config::{ConfigError, S3Config};
use crate::DeliveryError;
use crate::quote::{quote, root_cause};

/// A larger file goes in parts of this size, which bounds memory. S3 wants at least 5 MiB.
const PART_BYTES: usize = 8 << 20;

/// S3's codes for trouble that passes without a person.
const PASSING_CODES: [&str; 6] =
    ["InternalError", "OperationAborted", "RequestTimeout", "ServiceUnavailable", "SlowDown", "TooManyRequests"];

/// A folder in a bucket.
#[derive(Clone)]
pub(crate) struct Bucket {
    store: AmazonS3,
    prefix: Key,
}

impl Bucket {
    pub(crate) fn new(config: &S3Config) -> Result<Self, ConfigError> {
        let inline = config.secret_access_key.as_ref();
        let file = config.secret_access_key_file.as_ref();
        let secret = Secret::resolve("secret_access_key", inline, file)?.ok_or(ConfigError::NoSecret)?;
        let names = [("bucket", &config.bucket), ("region", &config.region), ("access_key_id", &config.access_key_id)];
        for (key, name) in names {
            if name.is_empty() || !name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.:@+=".contains(&byte)) {
                return Err(ConfigError::Name(key));
            }
        }
        let mut url = config.url.expose().clone();
        if !url.username().is_empty() || url.password().is_some() || url.query().is_some() {
            return Err(ConfigError::Url);
        }
        if config.virtual_hosted {
            let host = format!("{}.{}", config.bucket, url.domain().ok_or(ConfigError::VirtualHost)?);
            url.set_host(Some(&host)).map_err(|_| ConfigError::Name("bucket"))?;
        }
        let credential =
            AwsCredential { key_id: config.access_key_id.clone(), secret_key: secret.expose().into(), token: None };
        let store = AmazonS3Builder::new()
            // Without a provider of its own, the builder would ask the instance metadata service.
            .with_credentials(Arc::new(StaticCredentialProvider::new(credential)))
            .with_http_connector(Connector(HttpClient::new(config.tls.http_client(&url, config.timeout.0)?)))
            .with_endpoint(url.as_str().trim_end_matches('/'))
            .with_virtual_hosted_style_request(config.virtual_hosted)
            .with_bucket_name(&config.bucket)
            .with_region(&config.region)
            // These few spare a large file from starting over. The sink retries for as long as it takes.
            .with_retry(RetryConfig { max_retries: 2, ..RetryConfig::default() })
            .build()?;
        Ok(Self { store, prefix: Key::parse(&config.prefix).map_err(|_| ConfigError::Prefix)? })
    }

    /// Uploads `root/relative` as `prefix/relative` and returns its size. The object appears whole or not at all.
    pub(crate) async fn upload(&self, root: &Path, relative: &Path) -> Result<u64, UploadError> {
        let key = relative.iter().fold(self.prefix.clone(), |key, part| key.join(&*part.to_string_lossy()));
        let mut source = Source::open(root.join(relative)).await?;
        let first = source.next_part().await?;
        if first.len() < PART_BYTES {
            self.store.put(&key, first.into()).await?;
            return Ok(source.bytes_read);
        }
        let mut upload = self.store.put_multipart(&key).await?;
        let sent = send_parts(&mut *upload, first, &mut source).await;
        if sent.is_err() {
            // Parts that are left behind are billed. If this fails too, the first error says why.
            let _ = upload.abort().await;
        }
        sent.map(|()| source.bytes_read)
    }
}

async fn send_parts(upload: &mut dyn MultipartUpload, first: Vec<u8>, source: &mut Source) -> Result<(), UploadError> {
    let mut part = first;
    while !part.is_empty() {
        upload.put_part(part.into()).await?;
        part = source.next_part().await?;
    }
    upload.complete().await?;
    Ok(())
}

/// A file that is being uploaded.
struct Source {
    path: PathBuf,
    file: File,
    bytes_read: u64,
}

impl Source {
    async fn open(path: PathBuf) -> Result<Self, UploadError> {
        match File::open(&path).await {
            Ok(file) => Ok(Self { path, file, bytes_read: 0 }),
            Err(cause) => Err(UploadError::Disk { path, cause }),
        }
    }

    async fn next_part(&mut self) -> Result<Vec<u8>, UploadError> {
        let mut part = Vec::new();
        let read = (&mut self.file).take(PART_BYTES as u64).read_to_end(&mut part).await;
        self.bytes_read += read.map_err(|cause| UploadError::Disk { path: self.path.clone(), cause })? as u64;
        Ok(part)
    }
}

/// Hands object_store the HTTP client that the `tls` table describes.
#[derive(Debug)]
struct Connector(HttpClient);

impl HttpConnector for Connector {
    fn connect(&self, _: &ClientOptions) -> object_store::Result<HttpClient> {
        Ok(self.0.clone())
    }
}

/// Why a file is not uploaded yet.
#[derive(Debug, thiserror::Error)]
pub(crate) enum UploadError {
    #[error("cannot use {}: {cause}; check the disk and the permissions", path.display())]
    Disk { path: PathBuf, cause: io::Error },
    #[error(
        "S3 refused the upload: {0}; check `bucket`, `region`, the keys and their rights, and this machine's clock"
    )]
    Denied(String),
    #[error("cannot upload to S3: {0}; check `url` and the service. The files are kept until then")]
    Unavailable(String),
}

impl From<UploadError> for DeliveryError {
    fn from(error: UploadError) -> Self {
        match error {
            UploadError::Disk { .. } | UploadError::Denied(_) => Self::blocked(error),
            UploadError::Unavailable(_) => Self::retry(error),
        }
    }
}

impl From<object_store::Error> for UploadError {
    fn from(error: object_store::Error) -> Self {
        use object_store::Error::{NotFound, PermissionDenied, Unauthenticated};

        // The outer messages hold timings, which would make each repeat look like a new error in the log.
        let cause = root_cause(&error);
        let element = |name| cause.split_once(&format!("<{name}>"))?.1.split('<').next();
        // A wrong region is answered with 400 or a bare redirect, which object_store has no variant for.
        let is_refusal = element("Code").map_or(cause.contains("redirect"), |code| !PASSING_CODES.contains(&code));
        let summary = match (element("Code"), element("Message")) {
            (Some(code), Some(message)) => quote(&format!("{code} ({message})")),
            _ => quote(&cause),
        };
        match error {
            NotFound { .. } | PermissionDenied { .. } | Unauthenticated { .. } => Self::Denied(summary),
            _ if is_refusal => Self::Denied(summary),
            _ => Self::Unavailable(summary),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wrong_region_is_a_refusal_and_a_busy_service_is_not() {
        for (cause, is_refusal) in [
            ("400: <Error><Code>AuthorizationHeaderMalformed</Code><Message>wrong region</Message></Error>", true),
            ("Received redirect without LOCATION", true),
            ("503: <Error><Code>SlowDown</Code><Message>Reduce your request rate</Message></Error>", false),
            ("Connection refused", false),
        ] {
            let error = UploadError::from(object_store::Error::Generic { store: "S3", source: cause.into() });
            assert_eq!(matches!(error, UploadError::Denied(_)), is_refusal, "{error}");
        }
    }
}
