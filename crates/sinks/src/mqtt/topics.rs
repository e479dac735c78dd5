//! Topics and Home Assistant ids. Both escape names in a way that can be undone, so two packs never share one.

use packwatch_model::{Name, PackId};

use super::config::{MqttConfig, MqttError};

const MAX_PREFIX_BYTES: usize = 200;

pub(crate) const ONLINE: &str = "online";
pub(crate) const OFFLINE: &str = "offline";

#[derive(Clone)]
pub(crate) struct Topics {
    prefix: String,
    discovery_prefix: Option<String>,
    /// Says whether the collector is online.
    pub(crate) status: String,
}

impl Topics {
    pub(crate) fn new(config: &MqttConfig, site: Option<&Name>) -> Result<Self, MqttError> {
        let prefix = checked("topic_prefix", &config.topic_prefix)?;
        let discovery_prefix =
            Some(checked("discovery_prefix", &config.discovery_prefix)?).filter(|_| config.discovery);
        let status = format!("{prefix}/{}status", site.map(|site| level(site) + "/").unwrap_or_default());
        Ok(Self { prefix, discovery_prefix, status })
    }

    pub(crate) fn state(&self, pack: &PackId) -> String {
        self.of_pack(pack, "state")
    }

    pub(crate) fn availability(&self, pack: &PackId) -> String {
        self.of_pack(pack, "availability")
    }

    pub(crate) fn alarms(&self, pack: &PackId) -> String {
        self.of_pack(pack, "alarms")
    }

    pub(crate) fn discovery(&self, pack: &PackId) -> Option<String> {
        Some(format!("{}/device/{}/config", self.discovery_prefix.as_ref()?, self.device_id(pack)))
    }

    /// Where Home Assistant says that it has started.
    pub(crate) fn birth(&self) -> Option<String> {
        Some(format!("{}/status", self.discovery_prefix.as_ref()?))
    }

    /// Letters, digits and dashes; any other byte is `_` and its hex code, and `__` parts the names.
    pub(crate) fn device_id(&self, pack: &PackId) -> String {
        let names = [Some(self.prefix.as_str()), pack.site.as_deref(), Some(pack.name.as_str())];
        let is_kept = |character: char| character.is_ascii_alphanumeric() || character == '-';
        names.into_iter().flatten().map(|name| escape(name, '_', is_kept)).collect::<Vec<_>>().join("__")
    }

    fn of_pack(&self, pack: &PackId, leaf: &str) -> String {
        let site = pack.site.as_ref().map(|site| level(site) + "/").unwrap_or_default();
        format!("{}/{site}{}/{leaf}", self.prefix, level(&pack.name))
    }
}

fn checked(key: &'static str, prefix: &str) -> Result<String, MqttError> {
    let prefix = prefix.trim_end_matches('/');
    let is_valid = prefix.split('/').all(|level| !level.is_empty() && level.chars().all(is_plain));
    if is_valid && prefix.len() <= MAX_PREFIX_BYTES { Ok(prefix.to_owned()) } else { Err(MqttError::Prefix(key)) }
}

/// A name as one level of a topic, percent-encoded.
fn level(name: &str) -> String {
    escape(name, '%', is_plain)
}

fn is_plain(character: char) -> bool {
    character.is_alphanumeric() || matches!(character, '-' | '_' | '.')
}

fn escape(name: &str, mark: char, is_kept: impl Fn(char) -> bool) -> String {
    let mut escaped = String::with_capacity(name.len());
    for character in name.chars() {
        if is_kept(character) {
            escaped.push(character);
        } else {
            escaped.extend(character.encode_utf8(&mut [0; 4]).bytes().map(|byte| format!("{mark}{byte:02X}")));
        }
    }
    escaped
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    fn topics(table: &str) -> Result<Topics, MqttError> {
        Topics::new(&toml::from_str(&format!("url = 'mqtt://localhost'\n{table}")).unwrap(), None)
    }

    fn id(site: Option<&'static str>, name: &'static str) -> PackId {
        PackId { site: site.map(Name::from), name: name.into() }
    }

    #[test]
    fn names_stay_readable_and_within_their_level() {
        let topics = topics("").unwrap();
        assert_eq!(topics.state(&id(Some("cabin"), "电池_1")), "packwatch/cabin/电池_1/state");
        assert_eq!(topics.state(&id(None, "../a+#\0 $")), "packwatch/..%2Fa%2B%23%00%20%24/state");
        assert_eq!(topics.discovery(&id(None, "é-1")).unwrap(), "homeassistant/device/packwatch___C3_A9-1/config");
    }

    #[test]
    fn similar_names_do_not_collide() {
        let topics = topics("").unwrap();
        let names = ["a/b", "a_b", "a b", "a%2Fb", "a_2Fb", "a__b", "a-b", "A-b", "b", "_", "/"];
        let packs: Vec<_> = names.iter().flat_map(|name| [id(None, name), id(Some("a"), name)]).collect();
        assert_eq!(packs.iter().map(|pack| topics.state(pack)).collect::<BTreeSet<_>>().len(), packs.len());
        assert_eq!(packs.iter().map(|pack| topics.device_id(pack)).collect::<BTreeSet<_>>().len(), packs.len());
    }

    #[test]
    fn a_prefix_has_no_wildcard() {
        assert_eq!(topics("topic_prefix = 'home/solar/'").unwrap().status, "home/solar/status");
        for prefix in ["", "a/#", "+", "$SYS", "a//b"] {
            assert!(topics(&format!("topic_prefix = '{prefix}'")).is_err(), "{prefix}");
        }
    }
}
