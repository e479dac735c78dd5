use std::fmt;
use std::str::FromStr;

use url::Url;

use crate::{ConfigPath, TextError, read_text, serde_as_text};

const MASK: &str = "********";

/// A token or password. It prints and serializes as asterisks.
#[derive(Clone, PartialEq, Eq)]
pub struct Secret(String);

impl Secret {
    /// What is shown in a secret's place.
    pub const MASK: &str = MASK;

    /// The secret itself, for the one place that sends it.
    pub fn expose(&self) -> &str {
        &self.0
    }

    /// The secret from the key `key`, or from the file that `<key>_file` names, less the white space around it.
    pub fn resolve(key: &str, inline: Option<&Self>, file: Option<&ConfigPath>) -> Result<Option<Self>, SecretError> {
        let secret = match (inline, file) {
            (None, None) => return Ok(None),
            (Some(_), Some(_)) => return Err(SecretError::Twice { key: key.into() }),
            (Some(secret), None) => secret.0.clone(),
            (None, Some(path)) => {
                read_text(path).map_err(|cause| SecretError::File { key: key.into(), cause })?.trim().to_owned()
            }
        };
        if secret.is_empty() || secret.contains(char::is_control) {
            return Err(SecretError::NotOneLine { key: key.into() });
        }
        Ok(Some(Self(secret)))
    }
}

impl FromStr for Secret {
    type Err = std::convert::Infallible;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Ok(Self(text.to_owned()))
    }
}

impl fmt::Display for Secret {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(MASK)
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(MASK)
    }
}

/// Why a secret could not be had.
#[derive(Debug, thiserror::Error)]
#[expect(missing_docs, reason = "the messages say it")]
pub enum SecretError {
    #[error("both `{key}` and `{key}_file` are set; keep one")]
    Twice { key: String },
    #[error("`{key}_file`: {cause}")]
    File { key: String, cause: TextError },
    #[error("the {key} is empty or has several lines; give it alone, on one line")]
    NotOneLine { key: String },
}

/// A server's URL. It prints and serializes without its credentials and query, where tokens are often put.
#[derive(Clone, PartialEq, Eq)]
pub struct Endpoint(Url);

impl Endpoint {
    /// The whole URL, for the one place that connects to it.
    pub fn expose(&self) -> &Url {
        &self.0
    }
}

const URL_REMEDY: &str = "write it like \"http://localhost:8086\", with the scheme that the server speaks";

/// Why a text is no [`Endpoint`]. It never quotes the text, which may hold a password.
#[derive(Debug, thiserror::Error)]
#[expect(missing_docs, reason = "the messages say it")]
pub enum EndpointError {
    #[error("the URL has an `@` in its path; write it as %40, or a `/` in a password as %2F")]
    AtInPath,
    #[error("the URL has no host; {URL_REMEDY}")]
    NoHost,
    #[error("not a URL ({0}); {URL_REMEDY}")]
    Malformed(url::ParseError),
}

impl FromStr for Endpoint {
    type Err = EndpointError;

    fn from_str(text: &str) -> Result<Self, EndpointError> {
        match Url::parse(text.trim()) {
            // A password of digits and a slash reads as a port and a path, and would be shown.
            Ok(url) if url.port().is_some() && url.path().contains('@') => Err(EndpointError::AtInPath),
            Ok(url) if url.has_host() => Ok(Self(url)),
            Ok(_) => Err(EndpointError::NoHost),
            Err(cause) => Err(EndpointError::Malformed(cause)),
        }
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let url = &self.0;
        write!(formatter, "{}://", url.scheme())?;
        if !url.username().is_empty() || url.password().is_some() {
            write!(formatter, "{MASK}@")?;
        }
        formatter.write_str(url[url::Position::BeforeHost..url::Position::AfterPath].trim_end_matches('/'))?;
        if url.query().is_some() {
            write!(formatter, "?{MASK}")?;
        }
        Ok(())
    }
}

impl fmt::Debug for Endpoint {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}

serde_as_text!(Secret, Endpoint);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_endpoint_hides_credentials_and_query() {
        let endpoint: Endpoint = "https://me:hunter2@db.example:8086/influx?p=hunter2".parse().unwrap();
        assert_eq!(format!("{endpoint:?}"), "https://********@db.example:8086/influx?********");
    }

    #[test]
    fn a_token_file_loses_its_mark_and_newline() {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, "\u{feff}001234\r\n").unwrap();
        let secret = Secret::resolve("token", None, Some(&ConfigPath(file.path().into()))).unwrap().unwrap();
        assert_eq!((secret.expose(), secret.to_string().as_str()), ("001234", MASK));
    }
}
