use serde::{Deserialize, Serialize};

/// What an advertisement must show. Every condition that is set must hold.
///
/// A pattern matches a whole text, in its letter case. `*` stands for any run of characters, `?` for one, `#` for a
/// digit and `%` for a hex digit, and `\` takes the next character as it is.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Rule {
    /// Patterns, one of which fits the name. That has no white space or control characters at its ends.
    pub names: Vec<String>,
    /// Patterns, one of which fits the address, as in `A4:C1:37:*`.
    pub addresses: Vec<String>,
    /// Services, all of which are advertised.
    pub services: Vec<String>,
    /// Company ids, one of which has manufacturer data.
    pub companies: Vec<u16>,
    /// Patterns, one of which fits that company's data in upper-case hex, without the id.
    pub data: Vec<String>,
    /// Services, all of which have service data.
    pub service_data: Vec<String>,
}

impl Rule {
    /// A rule that has yet to be given a condition.
    pub fn new() -> Self {
        Self::default()
    }

    /// The name fits one of these patterns.
    #[must_use]
    pub fn names(mut self, patterns: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.names.extend(patterns.into_iter().map(Into::into));
        self
    }

    /// The address fits one of these patterns.
    #[must_use]
    pub fn addresses(mut self, patterns: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.addresses.extend(patterns.into_iter().map(Into::into));
        self
    }

    /// This service is advertised, beside any that was named before.
    #[must_use]
    pub fn service(mut self, uuid: &str) -> Self {
        self.services.push(uuid.into());
        self
    }

    /// There is manufacturer data of this company, or of one that was named before.
    #[must_use]
    pub fn company(mut self, company_id: u16) -> Self {
        self.companies.push(company_id);
        self
    }

    /// The company's data fits one of these patterns.
    #[must_use]
    pub fn data(mut self, patterns: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.data.extend(patterns.into_iter().map(Into::into));
        self
    }

    /// There is service data for this service.
    #[must_use]
    pub fn service_data(mut self, uuid: &str) -> Self {
        self.service_data.push(uuid.into());
        self
    }

    /// The pattern of every text that starts with `prefix`.
    pub(super) fn starting_with(prefix: &str) -> String {
        let mut pattern = String::new();
        for character in prefix.chars() {
            if matches!(character, '*' | '?' | '#' | '%' | '\\') {
                pattern.push('\\');
            }
            pattern.push(character);
        }
        pattern + "*"
    }

    pub(super) fn uuids(&self) -> impl Iterator<Item = &String> {
        self.services.iter().chain(&self.service_data)
    }

    pub(super) fn fault(&self) -> Option<&'static str> {
        if *self == Self::new() {
            return Some("a rule has no condition, and would fit every device");
        }
        (!self.data.is_empty() && self.companies.is_empty()).then_some("a rule with `data` needs `companies`")
    }
}
