//! Why a name cannot be changed or forgotten.

const MAX_LISTED: usize = 20;

#[derive(Debug, thiserror::Error)]
pub(super) enum Refusal {
    #[error("the configuration still has {name:?}; {edit} it there first, and then run this command again")]
    StillConfigured { name: String, edit: &'static str },
    #[error("the configuration has no {kind} {name:?}; give it that name there first, and then run this command again")]
    NotConfigured { kind: &'static str, name: String },
    #[error("nothing is kept under the {kind} name {name:?}, so it is mistyped or already dealt with; {known}")]
    Unknown { kind: &'static str, name: String, known: String },
    #[error("a hub drops a pack by itself once its site no longer has it; run this command at the site")]
    RemotePack,
    #[error("{0}")]
    BadName(String),
}

impl Refusal {
    pub(super) fn still_configured(name: &str, new_name: Option<&str>) -> Self {
        Self::StillConfigured { name: name.into(), edit: if new_name.is_some() { "rename" } else { "remove" } }
    }

    pub(super) fn unknown(kind: &'static str, name: &str, known: impl Iterator<Item = impl AsRef<str>>) -> Self {
        let mut names: Vec<_> = known.take(MAX_LISTED + 1).map(|name| format!("{:?}", name.as_ref())).collect();
        if let Some(last) = names.get_mut(MAX_LISTED) {
            *last = "and more".into();
        }
        let known = if names.is_empty() { "none is known".into() } else { format!("known are {}", names.join(", ")) };
        Self::Unknown { kind, name: name.into(), known }
    }
}
